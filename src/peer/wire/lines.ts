import * as v from 'valibot';
import { KiB } from '../../common/units.js';
import { protocolError } from './protocol.js';

const MOST_LINE_BYTES = 64 * KiB;

export function jsonLine(value: object): string {
  return `${JSON.stringify(value)}\n`;
}

/** Undefined unless the text is JSON that fits the schema. */
export function parseJson<T>(schema: v.GenericSchema<unknown, T>, text: string): T | undefined {
  try {
    return v.parse(schema, JSON.parse(text));
  } catch {
    return undefined;
  }
}

/** Reads JSON Lines from `peer`. An unfinished last line is dropped: every such stream has a line that ends it. */
export async function* readJsonLines<T>(
  chunks: AsyncIterable<Buffer>,
  schema: v.GenericSchema<unknown, T>,
  peer: string,
): AsyncGenerator<T> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    rest = rest.length === 0 ? chunk : Buffer.concat([rest, chunk]);
    for (;;) {
      const end = rest.indexOf('\n');
      if ((end < 0 ? rest.length : end) > MOST_LINE_BYTES) throw protocolError(peer, 'a line is longer than 64 KiB');
      if (end < 0) break;
      const text = rest.toString('utf8', 0, end);
      rest = rest.subarray(end + 1);
      if (text === '') continue;
      const line = parseJson(schema, text);
      if (line === undefined) throw protocolError(peer, `this line makes no sense: ${text.slice(0, 100)}`);
      yield line;
    }
  }
}
