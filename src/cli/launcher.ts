#!/usr/bin/env node
// Runs the bundled command line from V8's bytecode, since compiling it takes longer than a small download.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { crc32 } from 'node:zlib';
import { IS_NODE } from '../common/runtime.js';

const BUNDLE = fileURLToPath(new URL('main.cjs', import.meta.url));
const args = process.argv.slice(2);
const kind = kindOfDownload();
const CACHE = `${BUNDLE}.${process.version}-${process.arch}${kind ? `-${kind}` : ''}.cache`;
const SUM_BYTES = 4;

const bundle = fs.readFileSync(BUNDLE);
// The bundle is ASCII.
const source = `(function (require, __filename) {${bundle.toString('latin1')}\n})`;
const requireHere = createRequire(BUNDLE);

/** A download needs a third of the code, and loading the rest would be much of its time. Which third depends on this. */
function kindOfDownload(): string | undefined {
  if (!/^(get$|[a-z\d+]+:|-)/.test(args[0] ?? '')) return undefined;
  const schemes = args.flatMap((arg) => /^(http|ftp|s3|hf|peer)[a-z+]*:/.exec(arg)?.[1] ?? []);
  if (schemes.length > 1 || args.some((arg) => /^-(\w*i|-(input|glob))/.test(arg))) return 'list';
  return schemes[0] === 'http' && args.some((arg) => /^-(\w*r|-recursive)/.test(arg)) ? 'folder' : schemes[0];
}

/** V8 notices neither damage nor an edit that keeps the source's length. */
const sumOf = (bytecode: Buffer): number => crc32(bytecode, crc32(bundle));

function readCache(): Buffer | undefined {
  try {
    const stored = fs.readFileSync(CACHE);
    const bytecode = stored.subarray(SUM_BYTES);
    return stored.readUInt32BE() === sumOf(bytecode) ? bytecode : undefined;
  } catch {
    return undefined;
  }
}

/** The cache lies beside the code, so whoever can change the one could change the other. */
function makeCache(compile: () => Buffer): Buffer | undefined {
  // Bytecode made under other flags would be refused by every usual run.
  if (process.execArgv.length > 0 || process.env.NODE_OPTIONS) return undefined;
  const draft = `${CACHE}.${process.pid}`;
  try {
    fs.writeFileSync(draft, '', { flag: 'wx', mode: fs.statSync(BUNDLE).mode });
    const bytecode = compile();
    const sum = Buffer.alloc(SUM_BYTES);
    sum.writeUInt32BE(sumOf(bytecode));
    fs.appendFileSync(draft, Buffer.concat([sum, bytecode]));
    fs.renameSync(draft, CACHE);
    return bytecode;
  } catch {
    // An installation that is read-only just starts a little later.
    fs.rm(draft, () => {});
    return undefined;
  }
}

function compileEveryFunction(): Buffer {
  const { setFlagsFromString } = requireHere('node:v8') as typeof import('node:v8');
  setFlagsFromString('--no-lazy');
  const whole = new Script(source, { filename: BUNDLE });
  setFlagsFromString('--lazy');
  return whole.createCachedData();
}

// Bun and Deno give a version of Node as theirs, but cannot share its bytecode.
const cachedData = IS_NODE ? (readCache() ?? (kind ? undefined : makeCache(compileEveryFunction))) : undefined;
const script = new Script(source, { filename: BUNDLE, cachedData });
// By its end, a download has compiled just what the next one needs.
if (IS_NODE && kind && (!cachedData || script.cachedDataRejected))
  process.once('exit', (code) => code === 0 && makeCache(() => script.createCachedData()));
(script.runInThisContext() as (require: NodeJS.Require, file: string) => void)(requireHere, BUNDLE);
