// An S3 server for the faults that Ceph cannot show. It checks no signature.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { onTestFinished } from 'vitest';

export const MODIFIED = new Date('2024-05-06T07:08:09.123Z');
export const md5 = (bytes: Buffer) => createHash('md5').update(bytes).digest('hex');

export interface S3Call {
  request: http.IncomingMessage;
  response: http.ServerResponse;
  /** Empty for a listing. */
  key: string;
  query: URLSearchParams;
  /** Returns true, which says that the request is dealt with. */
  refuse: (status: number, code: string, more?: string, headers?: Record<string, string>) => true;
}

/** Serves a handler on a loopback port until the test ends. */
export async function serve(handler: http.RequestListener) {
  const server = http.createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export function sendBytes({ headers }: http.IncomingMessage, response: http.ServerResponse, body: Buffer) {
  const [, from, to] = /^bytes=(\d+)-(\d*)$/.exec(headers.range ?? '') ?? [];
  if (from === undefined) return response.setHeader('content-length', body.length).end(body);
  const [start, end] = [Number(from), Math.min(to ? Number(to) + 1 : Infinity, body.length)];
  if (start >= end) return response.writeHead(416, { 'content-range': `bytes */${body.length}` }).end();
  const range = { 'content-range': `bytes ${start}-${end - 1}/${body.length}`, 'content-length': end - start };
  return response.writeHead(206, range).end(body.subarray(start, end));
}

export const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const encoded = (key: string) => encodeURIComponent(key).replaceAll('%20', '+');

function listPage(objects: Record<string, Buffer>, query: URLSearchParams, pageSize: number) {
  const prefix = query.get('prefix') ?? '';
  const cut = (key: string) => (query.has('delimiter') && key.slice(0, key.indexOf('/', prefix.length) + 1)) || key;
  const keys = Object.keys(objects).filter((key) => key.startsWith(prefix));
  const all = [...new Set(keys.map(cut))].sort(byBytes);
  const start = Number(query.get('continuation-token'));
  const end = start + Math.min(pageSize, Number(query.get('max-keys') ?? 1000));
  const items = all.slice(start, end).map((key) =>
    objects[key]
      ? `<Contents><Key>${encoded(key)}</Key><LastModified>${MODIFIED.toISOString()}</LastModified>
<ETag>&quot;${md5(objects[key])}&quot;</ETag><Size>${objects[key].length}</Size></Contents>`
      : `<CommonPrefixes><Prefix>${encoded(key)}</Prefix></CommonPrefixes>`,
  );
  return `<ListBucketResult>${items.join('')}<EncodingType>url</EncodingType><IsTruncated>${end < all.length}</IsTruncated>
<NextContinuationToken>${end}</NextContinuationToken></ListBucketResult>`;
}

/** `fault` sees each request first. Every bucket holds `objects`. */
export async function startS3(objects: Record<string, Buffer>, fault?: (call: S3Call) => unknown, pageSize = 3) {
  const calls: S3Call[] = [];
  const base = await serve((request, response) => {
    const [, key = '', search] = /^\/[^/?]+\/?([^?]*)(.*)$/.exec(request.url!)!;
    const call: S3Call = {
      request,
      response,
      key: decodeURIComponent(key),
      query: new URLSearchParams(search),
      refuse: (status, code, more = '', headers = {}) =>
        !!response.writeHead(status, headers).end(`<Error><Code>${code}</Code>${more}</Error>`) as true,
    };
    calls.push(call);
    if (fault?.(call) === true) return;
    if (key === '') return void response.end(listPage(objects, call.query, pageSize));
    const body = objects[call.key];
    if (!body) return void call.refuse(404, 'NoSuchKey');
    const etag = `"${md5(body)}"`;
    if (![etag, response.getHeader('etag'), undefined].includes(request.headers['if-match']))
      return void call.refuse(412, 'PreconditionFailed');
    if (!response.hasHeader('etag')) response.setHeader('etag', etag);
    sendBytes(request, response.setHeader('last-modified', MODIFIED.toUTCString()), body);
  });
  const anonymous = { AWS_EC2_METADATA_DISABLED: 'true', AWS_ENDPOINT_URL: base };
  return { base, calls, anonymous, env: { ...anonymous, AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'hush' } };
}
