// A stand-in for the Hugging Face Hub and its CDN, with one repository. test/sources/hub.test.ts holds it against the official client.
import { createHash } from 'node:crypto';
import type http from 'node:http';
import { sha256 } from './files.js';
import { sendBytes, serve } from './mock-s3.js';

export const COMMIT = 'c0'.repeat(20);
const PAGE_SIZE = 2;

export interface HubSetup {
  /** As in `datasets/me/set`. */
  repo?: string;
  revision?: string;
  /** Makes the repository gated, which also masks the hashes of its large files. */
  token?: string;
  /** Sees each request to the Hub first, and returns true if it has dealt with it. */
  fault?: (request: http.IncomingMessage, response: http.ServerResponse) => unknown;
  /** What is served in place of a file's bytes. */
  damaged?: Record<string, Buffer>;
}

const isLarge = (path: string) => path.endsWith('.bin');
const blobId = (body: Buffer) => createHash('sha1').update(`blob ${body.length}\0`).update(body).digest('hex');

export async function startHub(files: Record<string, Buffer>, setup: HubSetup = {}) {
  const { repo = 'me/model', revision = 'main', token, fault, damaged = {} } = setup;
  const api = `/api/${repo.split('/').length === 2 ? 'models/' : ''}${repo}`;
  const seen = { hub: [] as http.IncomingMessage[], cdn: [] as http.IncomingMessage[] };
  const links: { path: string }[] = [];
  const cdn = await serve((request, response) => {
    seen.cdn.push(request);
    const link = links[Number(request.url!.split('=')[1])];
    sendBytes(request, response.setHeader('etag', '"cdn"'), damaged[link.path] ?? files[link.path]);
  });

  const describe = (path: string) => {
    const body = files[path];
    if (!body) return { type: 'directory', path, size: 0, oid: '0'.repeat(40) };
    const lfs = { oid: token ? '*'.repeat(64) : sha256(body), size: body.length, pointerSize: 134 };
    const oid = blobId(isLarge(path) ? Buffer.from('a pointer') : body);
    return { type: 'file', path, size: body.length, oid, lfs: isLarge(path) ? lfs : undefined };
  };
  const treeOf = (folder: string, isRecursive: boolean) => {
    const withFolders = Object.keys(files).flatMap((path) =>
      path.split('/').map((_, at, names) => names.slice(0, at + 1).join('/')),
    );
    const prefix = folder && `${folder}/`;
    const isListed = (path: string) => path.startsWith(prefix) && (isRecursive || !path.includes('/', prefix.length));
    // Files come before their folders.
    return [...new Set(withFolders)].filter(isListed).reverse().map(describe);
  };

  const base = await serve((request, response) => {
    seen.hub.push(request);
    if (fault?.(request, response) === true) return;
    const refuse = (status: number, code: string) => void response.writeHead(status, { 'x-error-code': code }).end();
    const json = (value: unknown) =>
      void response.setHeader('content-type', 'application/json').end(JSON.stringify(value));
    const url = new URL(request.url!, base);
    const pattern = new RegExp(`^(?:${api}/(revision|tree)|/${repo}/resolve)/([^/]+)/?(.*)$`);
    const [, verb = 'resolve', at, path = ''] =
      pattern.exec(url.pathname)?.map((part) => part && decodeURIComponent(part)) ?? [];
    if (at === undefined) return refuse(401, 'RepoNotFound');
    if (at !== revision && at !== COMMIT) return refuse(404, 'RevisionNotFound');
    response.setHeader('x-repo-commit', COMMIT);
    if (verb === 'revision') return json({ id: repo, sha: COMMIT });
    if (verb === 'tree') {
      const all = treeOf(path, url.searchParams.get('recursive') === 'true');
      if (all.length === 0) return refuse(404, 'EntryNotFound');
      const start = Number(url.searchParams.get('cursor'));
      url.searchParams.set('cursor', String(start + PAGE_SIZE));
      if (start + PAGE_SIZE < all.length) response.setHeader('link', `<${url.href}>; rel="next"`);
      return json(all.slice(start, start + PAGE_SIZE));
    }
    if (token && request.headers.authorization !== `Bearer ${token}`) return refuse(401, 'GatedRepo');
    const body = files[path];
    if (!body) return refuse(404, 'EntryNotFound');
    if (!isLarge(path))
      return void sendBytes(request, response.setHeader('etag', `"${blobId(body)}"`), damaged[path] ?? body);
    const location = `${cdn}/blob?link=${links.push({ path }) - 1}`;
    response.writeHead(302, { location, 'x-linked-etag': `"${sha256(body)}"`, 'x-linked-size': body.length }).end();
  });
  return { base, seen, env: { HF_ENDPOINT: base } };
}
