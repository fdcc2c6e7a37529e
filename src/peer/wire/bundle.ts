// Many small files in one response: see docs/protocol.md.
import { decodePath, encodePath } from '../../common/paths.js';
import { MiB } from '../../common/units.js';
import { Refusal } from './refusal.js';

export const BUNDLE_CAPABILITY = 'bundles';
export const MOST_BUNDLED = { files: 256, bytes: MiB };
export const LEFT_OUT_HEADER = 'blockhaul-left-out';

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
