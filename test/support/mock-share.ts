import type http from 'node:http';
import { crc32 } from 'node:zlib';

export const ETAG = '"one"';
export const folder = (path: string, mode = 0o755) => ({ kind: 'folder', path, mode, modifiedMs: 1e12 });
export const file = (path: string, size = 4, mode = 0o644) => ({
  kind: 'file',
  path,
  size,
  mode,
  modifiedMs: 1e12,
  etag: ETAG,
});
export const link = (path: string, target: string) => ({ kind: 'link', path, target, modifiedMs: 1e12 });
export const lines = (entries: object[]) => entries.map((entry) => `${JSON.stringify(entry)}\n`).join('');

/** A share that lists what it is told to, and has `body` for every file. `damage` may spoil what is sent. */
export function mockShare(
  entries: object[],
  body = Buffer.from('evil'),
  damage = (bytes: Buffer, _start: number) => bytes,
): http.RequestListener {
  return (request, response) => {
    const url = new URL(request.url!, 'http://peer');
    if (url.pathname.startsWith('/list/')) return void response.end(lines([...entries, { kind: 'end' }]));
    if (url.pathname.startsWith('/sums/')) {
      const block = Number(url.searchParams.get('block'));
      const sums = Buffer.alloc(Math.ceil(body.length / block) * 4);
      for (let n = 0; n * 4 < sums.length; n++)
        sums.writeUInt32BE(crc32(body.subarray(n * block, (n + 1) * block)), n * 4);
      return void response.end(sums);
    }
    const [, first = 0, last] = /(\d+)-(\d*)/.exec(request.headers.range ?? '') ?? [];
    const bytes = body.subarray(Number(first), last ? Number(last) + 1 : undefined);
    response.writeHead(206, {
      etag: ETAG,
      'content-length': bytes.length,
      'blockhaul-crc32': crc32(body).toString(16),
      'content-range': `bytes ${first}-${Number(first) + bytes.length - 1}/${body.length}`,
    });
    response.end(damage(Buffer.from(bytes), Number(first)));
  };
}
