import { createCipheriv, createHash } from 'node:crypto';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Repeatable bytes in which no two blocks are alike. */
export function randomBytes(size: number, seed = 1) {
  const key = createHash('sha256').update(`seed ${seed}`).digest();
  return createCipheriv('chacha20', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

/** A folder that is removed when the test ends. */
export function tempDir() {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-test-')));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

/** Every file below `dir`, as sorted relative paths. */
export function filesIn(dir: string) {
  const names = fs.readdirSync(dir, { recursive: true, encoding: 'utf8' });
  // A running transfer may rename a draft between the listing and this look.
  const statsOf = (name: string) => fs.lstatSync(path.join(dir, name), { throwIfNoEntry: false });
  return names.filter((name) => statsOf(name)?.isDirectory() === false).sort();
}

export function expectFile(file: string, bytes: Uint8Array) {
  const found = fs.readFileSync(file);
  expect({ size: found.length, sha256: sha256(found) }).toEqual({ size: bytes.length, sha256: sha256(bytes) });
}
