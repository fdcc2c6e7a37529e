import type { Algorithm } from '../checksum.js';
import type { SmallFile } from './stage.js';

/** What the saving thread starts with. */
export interface SaverSetup {
  folder: string;
  draft: string;
  memory: SharedArrayBuffer;
}

/** Files for the saving thread, whose bytes lie one after another in the shared memory. Flat values are cheap to send. */
export interface WriteBatch {
  start: number;
  values: (string | number | undefined)[];
}

type Row = [file: string, length: number, modifiedMs?: number, mode?: number, algorithm?: Algorithm, hex?: string];
const ROW_LENGTH = 6;

/** Shared memory is copied a word at a time only where it is aligned. */
export const aligned = (length: number): number => (length + 7) & ~7;

export function addToBatch({ values }: WriteBatch, { file, bytes, modifiedMs, mode, checksum }: SmallFile): void {
  values.push(file, bytes.length, modifiedMs, mode, checksum?.algorithm, checksum?.hex);
}

export function filesOfBatch({ start, values }: WriteBatch, memory: ArrayBufferLike): SmallFile[] {
  const files: SmallFile[] = [];
  for (let index = 0, at = start; index < values.length; index += ROW_LENGTH) {
    const row = values.slice(index, index + ROW_LENGTH) as Row;
    const checksum = row[4] && { algorithm: row[4], hex: row[5]! };
    files.push({ file: row[0], bytes: new Uint8Array(memory, at, row[1]), modifiedMs: row[2], mode: row[3], checksum });
    at += aligned(row[1]);
  }
  return files;
}
