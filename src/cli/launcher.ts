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

const [HEAD, TAIL] = ['(function (require, __filename) {', '\n})'];

// The first touch of fresh memory is much of a start, so the source and the bytecode pass through one buffer.
let buffer = Buffer.alloc(0);
const { source, sourceSum } = readSource();
const requireHere = createRequire(BUNDLE);

/** A download needs a third of the code, and loading the rest would be much of its time. Which third depends on this. */
function kindOfDownload(): string | undefined {
  if (!/^(get$|[a-z\d+]+:|-)/.test(args[0] ?? '')) return undefined;
  const schemes = args.flatMap((arg) => /^(http|s?ftp|s3|hf|peer)[a-z+]*:/.exec(arg)?.[1] ?? []);
  if (schemes.length > 1 || args.some((arg) => /^-(\w*i|-(input|glob))/.test(arg))) return 'list';
  return schemes[0] === 'http' && args.some((arg) => /^-(\w*r|-recursive)/.test(arg)) ? 'folder' : schemes[0];
}

/** Reads a file to `offset` in the buffer, and returns where it ends. */
function readInto(offset: number, file: string): number {
  const fd = fs.openSync(file, 'r');
  try {
    const room = offset + fs.fstatSync(fd).size + TAIL.length;
    // With a little to spare for the bytecode. Much more would start the garbage collector.
    if (room > buffer.length) buffer = Buffer.allocUnsafeSlow(room + (room >> 3));
    for (let read; (read = fs.readSync(fd, buffer, offset, room - offset, null)) > 0;) offset += read;
    return offset;
  } finally {
    fs.closeSync(fd);
  }
}

/** The bundle is ASCII. */
function readSource(): { source: string; sourceSum: number } {
  const end = readInto(HEAD.length, BUNDLE);
  buffer.write(HEAD);
  const bytes = buffer.subarray(0, end + buffer.write(TAIL, end));
  return { source: bytes.toString('latin1'), sourceSum: crc32(bytes) };
}

/** V8 notices neither damage nor an edit that keeps the source's length. */
const sumOf = (bytecode: Buffer): number => crc32(bytecode, sourceSum);

/** The sum comes last, since V8 copies bytecode that is not aligned. */
function readCache(): Buffer | undefined {
  try {
    const end = readInto(0, CACHE) - SUM_BYTES;
    const bytecode = buffer.subarray(0, end);
    return buffer.readUInt32BE(end) === sumOf(bytecode) ? bytecode : undefined;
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
    fs.appendFileSync(draft, Buffer.concat([bytecode, sum]));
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
