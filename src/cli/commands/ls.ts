import { createCore } from '../../api/engine.js';
import { listInGroups } from '../../api/list.js';
import type { FilterOptions } from '../../batch/filter.js';
import { invalidInput, systemCode } from '../../common/errors.js';
import { maskUrl, printable } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import type { ListedEntry } from '../../engine/source.js';
import { addAccessOptions, headersOf } from '../options/access-options.js';
import { typedUrl } from '../options/addresses.js';
import type { CommandContext, DefineCommand } from '../command.js';
import { SOME_FILES_FAILED } from '../exit-codes.js';
import { addDepthOption, addFilterOptions, takeBackUrls } from '../options/filter-options.js';
import { engineOptionsFrom, type ListFlags, type TransferFlags } from '../options/get-options.js';
import { jsonLine } from '../output/json-events.js';
import { openList } from '../options/list-input.js';
import { addRetryOptions, print, say, urlOrTicket } from './peer-shared.js';

type LsFlags = TransferFlags & ListFlags & FilterOptions & { recursive?: boolean; maxDepth?: number };

const EXAMPLES = `
Examples:
  blockhaul ls peer://alice/
  blockhaul ls -R s3://bucket/logs/ --include '*.gz'
  blockhaul ls hf://datasets/OWNER/NAME
  blockhaul ls https://example.com/pub/
  blockhaul ls -i release.meta4`;

function localTime(ms: number | undefined): string {
  if (ms === undefined) return '-'.padEnd(16);
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return (shifted.toJSON() ?? '?').slice(0, 16).replace('T', ' ');
}

/** A size or time that the source does not tell is a dash. For a mode, that would mean no rights. */
function describe(entry: Exclude<ListedEntry, { kind: 'error' }>): string {
  const mode = entry.kind === 'link' ? 0o777 : entry.mode;
  const rights = 'rwxrwxrwx'.replace(/./g, (letter, at: number) =>
    mode === undefined ? '?' : mode & (0o400 >> at) ? letter : '-',
  );
  const [mark, size, suffix] =
    entry.kind === 'file'
      ? ['-', entry.size ?? '-', '']
      : entry.kind === 'link'
        ? ['l', '-', ` -> ${entry.target}`]
        : ['d', '-', '/'];
  return `${mark}${rights} ${String(size).padStart(12)}  ${localTime(entry.modifiedMs)}  ${printable(entry.path + suffix)}\n`;
}

/** What is in a folder, or a file under its name. */
async function* entriesAt(
  core: EngineCore,
  url: string,
  flags: LsFlags,
  signal: AbortSignal,
): AsyncGenerator<ListedEntry[]> {
  const { recursive, maxDepth, include, exclude } = flags;
  for await (const entries of listInGroups(core, url, {
    recursive,
    maxDepth,
    onWarning: say,
    include,
    exclude,
    signal,
    headers: headersOf(flags),
  })) {
    const [root] = entries;
    if (root?.path !== '') yield entries;
    else if (root.kind === 'folder') yield entries.slice(1);
    else yield [{ ...root, path: (await core.sources.for(url)).lister!.nameOf(url) }];
  }
}

/** The files that a Metalink, or any other list, names. */
async function* entriesIn(
  core: EngineCore,
  input: string,
  flags: LsFlags,
  signal: AbortSignal,
): AsyncGenerator<ListedEntry[]> {
  const list = openList(core, input, flags, signal, say);
  for await (const entries of list.groups()) {
    yield entries.map((entry): ListedEntry =>
      'url' in entry
        ? { kind: 'file', path: entry.out ?? maskUrl(entry.url), size: entry.exactSize }
        : { kind: 'error', path: '', message: entry.error.message.replace(/\.$/, '') },
    );
  }
}

async function show(
  groups: AsyncIterable<ListedEntry[]>,
  flags: LsFlags,
  { setExitCode }: CommandContext,
): Promise<void> {
  for await (const entries of groups) {
    let text = '';
    for (const entry of entries) {
      if (entry.kind === 'error') setExitCode(SOME_FILES_FAILED);
      if (flags.json) text += jsonLine({ version: 1, ...entry });
      else if (entry.kind === 'error') say(`blockhaul: ${entry.path || 'An entry'} cannot be read: ${entry.message}.`);
      else text += describe(entry);
    }
    try {
      await print(text);
    } catch (error) {
      // The reader has all that it wants, as with `| head`.
      if (systemCode(error) === 'EPIPE') return;
      throw error;
    }
  }
}

export const define: DefineCommand = (command, context) => {
  command
    .usage('[options] <url>')
    .argument('[url]', 'a folder or file of any source, a ticket, or - to read a ticket from standard input')
    .option('-i, --input <file>', 'list the files of a Metalink instead')
    .option('-R, --recursive', 'also list what is in the folders inside')
    .option('--json', 'write JSON Lines');
  addAccessOptions(addRetryOptions(addFilterOptions(addDepthOption(command))))
    .addHelpText('after', EXAMPLES)
    .action(async (argument: string | undefined, flags: LsFlags) => {
      const [given, other] = [argument ?? [], takeBackUrls(flags)].flat();
      const { input } = flags;
      if ((given === undefined) === (input === undefined) || other !== undefined)
        throw invalidInput('Give one URL to list. See blockhaul ls --help.');
      const { signal } = context;
      const what = input ?? (await urlOrTicket(typedUrl(given!), signal));
      const core = createCore(engineOptionsFrom(flags));
      core.onListingWait = say;
      const groups = (input === undefined ? entriesAt : entriesIn)(core, what, flags, signal);
      await show(groups, flags, context).finally(() => core.close());
    });
};
