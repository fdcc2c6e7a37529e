import path from 'node:path';
import { expect } from 'vitest';
import { expectFile, filesIn, randomBytes } from './files.js';

export const AWKWARD_NAMES = [
  'a b',
  'a+b',
  'a%20b',
  'q?x=1#y',
  "&<>'",
  'ü 日本.txt',
  '007',
  '~(1)*!',
  'x=y;z,@$',
  'deep/er/.hidden',
];

/** Different bytes for each name. */
export const bodiesFor = (names: readonly string[], size = 100) =>
  Object.fromEntries(names.map((name, at) => [name, randomBytes(size + at, at)]));

export const under = (prefix: string, files: Record<string, Buffer>) =>
  Object.fromEntries(Object.entries(files).map(([name, body]) => [prefix + name, body]));

export function expectTree(dir: string, files: Record<string, Buffer>) {
  expect(filesIn(dir)).toEqual(Object.keys(files).sort());
  for (const [name, body] of Object.entries(files)) expectFile(path.join(dir, name), body);
}
