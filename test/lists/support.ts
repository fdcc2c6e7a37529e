import { Readable } from 'node:stream';
import { expect } from 'vitest';
import { readList, type ListOptions } from '../../src/index.js';

/** Jobs without their line numbers, and bad lines as their messages. */
export async function read(input: string | Buffer | Buffer[], options: ListOptions = {}) {
  const warnings: string[] = [];
  const entries: unknown[] = [];
  const source = Readable.from(Array.isArray(input) ? input : [input]);
  for await (const entry of readList(source, { name: 'L', onWarning: (text) => warnings.push(text), ...options })) {
    entries.push('error' in entry ? entry.error.message : { ...entry, line: undefined, metalinkName: undefined });
  }
  return { entries, warnings };
}
export const entriesOf = async (input: string | Buffer | Buffer[], options?: ListOptions) =>
  (await read(input, options)).entries;
export const bad = (line: number, cause: string) => expect.stringMatching(new RegExp(`^L, line ${line}: .*${cause}`));

export const byteByByte = (text: string | Buffer) => [...Buffer.from(text)].map((byte) => Buffer.of(byte));
