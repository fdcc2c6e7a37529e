// Many small files in one response: see docs/protocol.md.
import { decodePath, encodePath } from '../../common/paths.js';
import { KiB } from '../../common/units.js';
import { Refusal } from './refusal.js';

export const BUNDLE_CAPABILITY = 'bundles';
export const MOST_BUNDLED = { files: 256, bytes: 256 * KiB };
const LEFT_OUT = '-';

export interface WantedVersion {
  fileId: string;
  etag: string;
}

export function wantedLine({ fileId, etag }: WantedVersion): string {
  return `${etag} ${encodePath(fileId)}\n`;
}

/** Reads the body of a request. */
export function wantedIn(body: Buffer | undefined): WantedVersion[] {
  const lines = String(body ?? '').split('\n', MOST_BUNDLED.files + 2);
  if (lines.length > MOST_BUNDLED.files + 1) throw new Refusal(413, `a bundle has at most ${MOST_BUNDLED.files} files`);
  if (lines.pop() !== '') throw new Refusal(400, 'each line of a bundle must end in a line feed');
  return lines.map((line) => {
    const space = line.indexOf(' ');
    if (space < 1) throw new Refusal(400, 'each line of a bundle needs an ETag and a path');
    return { etag: line.slice(0, space), fileId: decodePath(line.slice(space + 1)) };
  });
}

/** Undefined stands for a file that was left out. */
export function formatCrc(crc: number | undefined): string {
  return crc === undefined ? LEFT_OUT : crc.toString(16).padStart(8, '0');
}

/** What is no CRC counts as left out. The body then has another length than the rest accounts for. */
export function crcsIn(header: string | undefined): (number | undefined)[] {
  return (header ?? '').split(',').map((text) => (/^[\da-f]{8}$/.test(text) ? parseInt(text, 16) : undefined));
}
