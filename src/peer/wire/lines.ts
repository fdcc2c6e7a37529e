import * as v from 'valibot';
import { KiB } from '../../common/units.js';
import { peerFault } from './protocol.js';

const MOST_LINE_BYTES = 64 * KiB;

export function jsonLine(value: object): string {
  return `${JSON.stringify(value)}\n`;
}

/** A schema, or a function that gives undefined for a value which does not fit. */
export type Shape<T> = v.GenericSchema<unknown, T> | ((value: unknown) => T | undefined);

/** Undefined unless the text is JSON of that shape. */
export function parseJson<T>(shape: Shape<T>, text: string): T | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return typeof shape === 'function' ? shape(value) : v.parse(shape, value);
  } catch {
    return undefined;
  }
}

function checkLength(bytes: number, peer: string): void {
  if (bytes > MOST_LINE_BYTES) throw peerFault(peer, 'a line is longer than 64 KiB');
}

/** Reads JSON Lines from `peer`, as many at a time as have come. An unfinished last line is dropped: every such stream has a line that ends it. */
export async function* readJsonGroups<T>(
  chunks: AsyncIterable<Buffer>,
  shape: Shape<T>,
  peer: string,
): AsyncGenerator<T[]> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    const end = rest.lastIndexOf(10) + 1;
    const lines: T[] = [];
    for (const text of rest.toString('utf8', 0, end).split('\n')) {
      if (text === '') continue;
      if (3 * text.length > MOST_LINE_BYTES) checkLength(Buffer.byteLength(text), peer);
      const line = parseJson(shape, text);
      if (line === undefined) throw peerFault(peer, `this line makes no sense: ${text.slice(0, 100)}`);
      lines.push(line);
    }
    rest = rest.subarray(end);
    checkLength(rest.length, peer);
    if (lines.length > 0) yield lines;
  }
}

export async function* readJsonLines<T>(
  chunks: AsyncIterable<Buffer>,
  schema: v.GenericSchema<unknown, T>,
  peer: string,
): AsyncGenerator<T> {
  for await (const lines of readJsonGroups(chunks, schema, peer)) yield* lines;
}
