// One tree as a web folder, a WebDAV share, a bucket and a repository of the Hub, each with the faults of its kind.
import { createHash } from 'node:crypto';
import http from 'node:http';
import { encodePath, joinPath } from '../../../src/common/paths.js';
import type { SourceFile, SourceTree } from './tree.js';

/** Picks the fault of one request, if it is to have one. */
export type FaultPicker = <Fault extends string>(faults: readonly Fault[]) => Fault | undefined;

interface Call {
  request: http.IncomingMessage;
  response: http.ServerResponse;
  /** Below the tree's root, without a slash at its end. */
  at: string;
  query: URLSearchParams;
  tree: SourceTree;
  faultOf: FaultPicker;
}

const NOTICE = '<!DOCTYPE html><html><title>Back soon</title><a href="always.txt">Status</a></html>';
const PAGE_SIZE = 5;
const hashOf = (algorithm: string, ...parts: (string | Buffer)[]): string =>
  parts.reduce((hash, part) => hash.update(part), createHash(algorithm)).digest('hex');
const etagOf = ({ bytes }: SourceFile): string => `"${hashOf('md5', bytes)}"`;
const dateOf = ({ modifiedMs }: SourceFile): string => new Date(modifiedMs).toUTCString();

function sendPage({ response }: Call, text: string): void {
  response.writeHead(200, { 'content-type': 'text/html' }).end(text);
}

/** Half of a body that only the close of the connection ends. */
function sendCut({ response }: Call, status: string, type: string, text: string): void {
  response.socket!.end(`HTTP/1.1 ${status}\r\nContent-Type: ${type}\r\n\r\n${text.slice(0, text.length / 2)}`);
}

function sendFile(call: Call, maySendNotice: boolean): void {
  const { request, response, tree, at } = call;
  const file = tree.files.get(at);
  if (!file) return void response.writeHead(404).end();
  const fault = call.faultOf(['forbidden', 'busy', 'cut', 'reset', maySendNotice ? 'notice' : 'cut']);
  if (fault === 'notice') return sendPage(call, NOTICE);
  if (fault === 'forbidden' || fault === 'busy') return void response.writeHead(fault === 'busy' ? 500 : 403).end();
  const size = file.bytes.length;
  const [start, last = size] = (size > 0 && request.headers.range?.match(/\d+/g)?.map(Number)) || [];
  const body = file.bytes.subarray(start, last + 1);
  const range = start !== undefined && { 'content-range': `bytes ${start}-${start + body.length - 1}/${size}` };
  const validators = { etag: etagOf(file), 'last-modified': dateOf(file) };
  response.writeHead(range ? 206 : 200, { ...range, ...validators, 'content-length': body.length });
  if (!fault || body.length < 2) return void response.end(body);
  const { socket } = response;
  response.write(body.subarray(0, body.length >> 1), () =>
    fault === 'cut' ? socket!.end() : socket!.resetAndDestroy(),
  );
}

function serveIndex(call: Call): void {
  const { request, response, tree, at } = call;
  const names = tree.namesIn(at);
  if (request.method === 'PROPFIND') return void response.writeHead(405).end();
  const hasSlash = request.url!.endsWith('/');
  if (!names) return hasSlash ? void response.writeHead(404).end() : sendFile(call, true);
  if (!hasSlash) return void response.writeHead(301, { location: `${request.url!}/` }).end();
  const fault = call.faultOf(['notice', 'first page', 'cut', 'forbidden']);
  const shown = fault === 'first page' ? names.slice(0, 1) : names;
  const links = shown.map((name) => `<a href="${encodePath(name)}">${name}</a>`);
  if (fault === 'first page') links.push('<a href="?page=2">2</a>');
  const page = `<html><title>Index of /data/${at}</title>${links.join('\n')}</html>`;
  if (fault === 'forbidden') response.writeHead(403).end();
  else if (fault === 'cut') sendCut(call, '200 OK', 'text/html', page);
  else sendPage(call, fault === 'notice' ? NOTICE : page);
}

function serveDav(call: Call): void {
  const { request, response, tree, at } = call;
  if (request.method !== 'PROPFIND') return sendFile(call, true);
  const members = ['', ...(tree.namesIn(at) ?? [])].map((name) => {
    const below = joinPath(at, name);
    const file = tree.files.get(below);
    const facts = file
      ? `<getcontentlength>${file.bytes.length}</getcontentlength><getlastmodified>${dateOf(file)}</getlastmodified><getetag>${etagOf(file)}</getetag>`
      : '<resourcetype><collection/></resourcetype>';
    return `<response><href>/dav/data/${encodePath(below)}</href><propstat><prop>${facts}</prop></propstat></response>`;
  });
  const text = `<multistatus xmlns="DAV:">${members.join('')}</multistatus>`;
  const fault = call.faultOf(['cut', 'forbidden', 'notice']);
  if (fault === 'cut') sendCut(call, '207 Multi-Status', 'application/xml', text);
  else if (fault === 'notice') sendPage(call, NOTICE);
  else response.writeHead(fault ? 403 : 207).end(text);
}

function serveBucket(call: Call): void {
  const { response, tree, query } = call;
  if (!query.has('list-type')) return sendFile(call, false);
  const keys = [...tree.files.keys()].sort().filter((file) => `data/${file}`.startsWith(query.get('prefix')!));
  const start = Number(query.get('continuation-token'));
  const end = start + Math.min(PAGE_SIZE, Number(query.get('max-keys') ?? Infinity));
  const rows = keys.slice(start, end).map((key) => {
    const file = tree.files.get(key)!;
    const time = new Date(file.modifiedMs).toISOString();
    return `<Contents><Key>data/${key}</Key><Size>${file.bytes.length}</Size><ETag>${etagOf(file)}</ETag><LastModified>${time}</LastModified></Contents>`;
  });
  const fault = call.faultOf(['cut', 'busy', 'no ending']);
  const ending = `<IsTruncated>${end < keys.length}</IsTruncated><NextContinuationToken>${end}</NextContinuationToken>`;
  const text = `<ListBucketResult>${rows.join('')}${fault === 'no ending' ? '' : ending}</ListBucketResult>`;
  if (fault === 'cut') sendCut(call, '200 OK', 'application/xml', text);
  else response.writeHead(fault === 'busy' ? 500 : 200).end(text);
}

function serveHubTree(call: Call, isTop: boolean): void {
  const { response, tree, query, at } = call;
  const below = query.has('recursive')
    ? [...tree.files.keys()]
    : (tree.namesIn(at) ?? []).map((name) => joinPath(at, name));
  const all = (isTop ? [''] : below.filter((file) => !at || file.startsWith(`${at}/`))).map((name) => {
    const bytes = tree.files.get(name)?.bytes;
    const path = `data/${name}`.replace(/\/$/, '');
    return bytes
      ? { type: 'file', path, size: bytes.length, oid: hashOf('sha1', `blob ${bytes.length}\0`, bytes) }
      : { type: 'directory', path };
  });
  const start = Number(query.get('cursor'));
  query.set('cursor', String(start + PAGE_SIZE));
  if (start + PAGE_SIZE < all.length) response.setHeader('link', `<?${query.toString()}>; rel="next"`);
  const text = JSON.stringify(all.slice(start, start + PAGE_SIZE));
  const fault = call.faultOf(['cut', 'busy', 'notice']);
  if (fault === 'cut') sendCut(call, '200 OK', 'application/json', text);
  else if (fault === 'notice') sendPage(call, NOTICE);
  else response.writeHead(fault ? 500 : 200, { 'content-type': 'application/json' }).end(text);
}

/** The tree is `data` below /index, /dav and /bucket, and in the repository me/model. */
export function createWebServer(tree: SourceTree, faultOf: FaultPicker): http.Server {
  return http.createServer((request, response) => {
    const { pathname, searchParams: query } = new URL(request.url!, 'http://localhost');
    const [, top = '', at] = /^(.*?)(?:\/data\/?(.*?))?\/?$/.exec(decodeURIComponent(pathname))!;
    const call = { request, response, at: at ?? '', query, tree, faultOf };
    if (top === '/index') serveIndex(call);
    else if (top === '/dav') serveDav(call);
    else if (top === '/bucket') serveBucket(call);
    else if (top.includes('/revision/')) response.end(JSON.stringify({ sha: 'c0'.repeat(20) }));
    else if (top.includes('/tree/')) serveHubTree(call, at === undefined);
    else sendFile(call, true);
  });
}
