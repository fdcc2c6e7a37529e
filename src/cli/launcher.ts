#!/usr/bin/env node
// Runs the bundled command line from V8's bytecode, since compiling it takes longer than a small download.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { crc32 } from 'node:zlib';

const BUNDLE = fileURLToPath(new URL('main.cjs', import.meta.url));
const CACHE = `${BUNDLE}.${process.version}-${process.arch}.cache`;
const SUM_BYTES = 4;

const bundle = fs.readFileSync(BUNDLE);
// The bundle is ASCII.
const source = `(function (require, __filename) {${bundle.toString('latin1')}\n})`;
const requireHere = createRequire(BUNDLE);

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
function writeCache(): void {
  const draft = `${CACHE}.${process.pid}`;
  try {
    const fd = fs.openSync(draft, 'wx', fs.statSync(BUNDLE).mode);
    const { setFlagsFromString } = requireHere('node:v8') as typeof import('node:v8');
    // Every function is compiled, whichever this run used. Another name keeps V8 from reusing what it has.
    setFlagsFromString('--no-lazy');
    const whole = new Script(source, { filename: CACHE });
    setFlagsFromString('--lazy');
    const stored = Buffer.concat([Buffer.alloc(SUM_BYTES), whole.createCachedData()]);
    stored.writeUInt32BE(sumOf(stored.subarray(SUM_BYTES)));
    fs.writeFileSync(fd, stored);
    fs.closeSync(fd);
    fs.renameSync(draft, CACHE);
  } catch {
    // An installation that is read-only just starts a little later.
    fs.rm(draft, () => {});
  }
}

const cachedData = readCache();
const script = new Script(source, { filename: BUNDLE, cachedData });
if (!cachedData || script.cachedDataRejected) process.once('beforeExit', writeCache);
(script.runInThisContext() as (require: NodeJS.Require, file: string) => void)(requireHere, BUNDLE);
