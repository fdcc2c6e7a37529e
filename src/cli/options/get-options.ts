import fs from 'node:fs';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { fileError } from '../../common/errors.js';
import type { DownloadOptions, EngineOptions, TraceEntry } from '../../engine/options.js';
import { HOST_AND_PATH } from '../../lists/address.js';
import { accessOptionsFrom, addAccessOptions, headersOf, type AccessFlags } from './access-options.js';
import { addTreeOptions, type TreeFlags } from './tree-options.js';
import { count, seconds, size } from './values.js';

/** The options that every command which downloads has. */
export interface TransferFlags extends AccessFlags {
  dir?: string;
  overwrite?: boolean;
  backupDir?: string;
  skipExisting?: boolean;
  fsync?: boolean;
  connections?: number;
  threads?: number;
  blockSize?: number;
  blocks?: number;
  partsDir?: string[];
  limitRate?: number;
  retries?: number;
  timeout?: number;

  json?: boolean;
  quiet?: boolean;
  trace?: string;
}

/** The options of the commands that read a list. */
export interface ListFlags {
  input?: string;
  checksums?: string;
  keepFolders?: boolean;
  encoding?: string;
  column?: string;
  base?: string;
}

export interface GetFlags extends TransferFlags, ListFlags, TreeFlags {
  glob?: boolean;
  jobs?: number;
  failures?: string;
  output?: string;
  mirror?: string[];
  checksum?: string;
  versionId?: string;
}

export function addTransferOptions(command: Command): Command {
  command
    .optionsGroup('Files:')
    .option('-d, --dir <dir>', 'save in this folder')
    .option('--overwrite', 'replace a different file of the same name')
    .option('--backup-dir <dir>', 'move whatever is replaced or deleted into this folder')
    .addOption(new Option('--skip-existing', 'trust every file that has its final name').conflicts('overwrite'))
    .option('--fsync', 'make finished files survive a power cut')
    .option('--block-size <size>', 'bytes in a block (default: 1M)', size)
    .addOption(
      new Option('--blocks <n>', 'cut each file into this many blocks').argParser(count(1)).conflicts('blockSize'),
    )
    .option('--parts-dir <dir...>', 'keep blocks as files in these folders, and join them at the end')
    .optionsGroup('Speed and patience:')
    .option('-x, --connections <n>', 'most connections at once to one host (default: 16; stores up to 128)', count(1))
    .option('--threads <n>', 'most threads for block workers (default: the cores, at most 16)', count(0))
    .option('--limit-rate <size>', 'most bytes a second in all, such as 10M', size)
    .option('--retries <n>', 'failed attempts allowed since the last progress (default: 8)', count(0))
    .option('--timeout <seconds>', 'how long a connection may stay silent (default: 30)', seconds);
  return addAccessOptions(command)
    .optionsGroup('Output:')
    .option('--json', 'write events to standard output as JSON Lines')
    .option('-q, --quiet', 'print nothing but errors')
    .option('--trace <file>', 'log requests, answers and decisions, with secrets masked');
}

function onlyOnce(value: string, earlier: string | undefined): string {
  if (earlier === undefined) return value;
  throw new InvalidArgumentError('Give it once. To join several files, pipe them in: cat A B | blockhaul get -i -');
}

export function addListOptions(command: Command): Command {
  return command
    .option('-i, --input <list>', "a file, a URL or -: URLs, aria2's format, JSON, CSV, TSV or Metalink", onlyOnce)
    .option('--column <name>', 'the column or JSON key that holds the URLs')
    .option('--base <url>', 'the folder that relative paths in the list start from')
    .option('--checksums <file>', 'verify against a sha256sum or md5sum file')
    .option('--keep-folders', 'save https://host/a/b.txt as a/b.txt')
    .option('--encoding <name>', 'of the list and the checksum file, such as windows-1251');
}

export function addGetOptions(command: Command): Command {
  command
    .optionsGroup('One file:')
    .option('-o, --output <file>', 'save under this name; - writes to standard output')
    .option('--mirror <url...>', 'other URLs of the same file')
    .option('--checksum <type=hex>', 'verify the file: sha256, sha512, sha384, sha1 or md5')
    .addOption(new Option('--version-id <id>', 'that version of an S3 object').conflicts(['input', 'failures']));
  addListOptions(command.optionsGroup('Many files:'))
    .option('--glob', 'expand [001-100] and {a,b} in the URLs')
    .option('-j, --jobs <n>', 'most files at once (default: 64; to one host, as -x)', count(1))
    .option('--failures <file>', 'write the files that failed as a list');
  return addTransferOptions(addTreeOptions(command.optionsGroup('Folders:')));
}

/** Options that take several values also swallow the URLs that follow them; this takes those back. */
export function reclaimUrls(urls: readonly string[], flags: GetFlags): string[] {
  const all = [...urls];
  for (const name of ['header', 'partsDir'] as const) {
    // A folder can look like a host and a path; a header cannot.
    const isUrl = (value: string): boolean =>
      /^[a-z][\w+.-]*:\/\//i.test(value) || (name === 'header' && HOST_AND_PATH.test(value));
    all.push(...(flags[name]?.filter(isUrl) ?? []));
    flags[name] &&= flags[name].filter((value) => !isUrl(value));
  }
  if (all.length === 0 && flags.mirror && flags.mirror.length > 1) all.push(flags.mirror.pop()!);
  return all;
}

/** Written as it happens, so that the trace of a killed run is whole. The descriptor lasts as long as the process. */
export function traceTo(file: string): (entry: TraceEntry) => void {
  try {
    const fd = fs.openSync(file, 'a', 0o600);
    return (entry) => {
      try {
        fs.writeSync(fd, `${JSON.stringify(entry)}\n`);
      } catch {
        // A trace that cannot be written is no reason to stop a download.
      }
    };
  } catch (error) {
    throw fileError(error, file);
  }
}

export function engineOptionsFrom(flags: GetFlags): EngineOptions {
  const { connections, threads, limitRate, retries, timeout, trace, input, failures, cacert, cert, key } = flags;
  return {
    connections,
    threads,
    limitRate,
    retries,
    timeoutMs: timeout && Math.round(timeout * 1000),
    ...accessOptionsFrom(flags),
    onTrace: trace === undefined ? undefined : traceTo(trace),
    usedFiles: [trace, input, failures, cacert, cert, key],
  };
}

/** What holds for every file of a run. */
export function downloadOptionsFrom(flags: TransferFlags): DownloadOptions {
  const { dir, overwrite, backupDir, skipExisting, fsync, blockSize, blocks, partsDir } = flags;
  return {
    dir,
    overwrite,
    backupDir,
    skipExisting,
    fsync,
    blockSize,
    blocks,
    partsDirs: partsDir,
    headers: headersOf(flags),
  };
}
