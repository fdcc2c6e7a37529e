import fs from 'node:fs';
import path from 'node:path';
import type { BatchOptions, Jobs } from '../../src/index.js';
import { Engine } from '../../src/index.js';
import { filesIn, tempDir } from '../support/files.js';
import { LAST_MODIFIED, startOrigin, type Visit } from '../support/origin.js';
import { writeTree } from '../support/peers.js';

export type Files = Record<string, string>;

export const COPY = { 'data/a.txt': 'one', 'data/b.txt': 'two', 'data/sub/c.txt': 'three' };
export const NOTICE = '<!DOCTYPE html><title>Back soon</title><p>Down for maintenance.</p>';

export const contentOf = (dir: string): Files =>
  Object.fromEntries(filesIn(dir).map((name) => [name, fs.readFileSync(path.join(dir, name), 'utf8')]));

/** A folder with these files, dated as an origin dates its own. */
export function copyWith(files: Files, dir = tempDir()) {
  writeTree(dir, files);
  for (const name of Object.keys(files)) fs.utimesSync(path.join(dir, name), new Date(), new Date(LAST_MODIFIED));
  return dir;
}

export const sendPage = ({ response }: Visit, text: string, headers = {}) =>
  response.writeHead(200, { 'content-type': 'text/html', ...headers }).end(text);

export const indexOf = (folder: string, links: string[], more = '') =>
  `<html><title>Index of ${folder}</title>${links.map((to) => `<a href="${to}">${to}</a>`).join('')}${more}</html>`;

/** A web server with index pages. `instead` answers first, if it returns something. */
export async function startSite(files: Files, instead: (visit: Visit, url: string) => unknown = () => {}) {
  const { url, stats } = await startOrigin((visit) => {
    const { method, url: target = '' } = visit.request;
    if (method === 'PROPFIND') return visit.refuse(405);
    if (instead(visit, target)) return undefined;
    const at = decodeURIComponent(target.split('?')[0]).slice(1);
    if (at in files) return visit.send(Buffer.from(files[at]));
    const folder = at.replace(/(?<=[^/])$/, '/');
    const inside = Object.keys(files).filter((name) => name.startsWith(folder));
    const names = new Set(inside.map((name) => encodeURI(/^[^/]*\/?/.exec(name.slice(folder.length))![0])));
    if (names.size === 0) return visit.refuse(404);
    return folder === at
      ? sendPage(visit, indexOf(`/${folder}`, [...names]))
      : visit.refuse(301, { location: `/${folder}` });
  });
  return { base: new URL(url).origin, stats };
}

/** As `get -r --overwrite --delete`. Paths are relative to `dir`. */
export async function sync(dir: string, jobs: string | Jobs, options: BatchOptions = {}, engineOptions = {}) {
  const seen = { fetched: [] as string[], deleted: [] as string[], failed: [] as string[], warnings: [] as string[] };
  const engine = new Engine({ proxy: false, netrcFile: false, threads: 0, retries: 0, ...engineOptions });
  const all: BatchOptions = {
    dir,
    recursive: true,
    overwrite: true,
    delete: true,
    onDelete: (deletion) => seen.deleted.push(path.relative(dir, deletion.path)),
    onWarning: (message) => seen.warnings.push(message),
    ...options,
  };
  try {
    for await (const outcome of engine.downloadAll(typeof jobs === 'string' ? [jobs] : jobs, all)) {
      if (outcome.status === 'failed') seen.failed.push(outcome.error.message);
      if (outcome.status === 'completed' && !outcome.skipped) seen.fetched.push(path.relative(dir, outcome.path));
    }
  } finally {
    await engine.close();
  }
  for (const list of [seen.fetched, seen.deleted]) list.sort();
  return seen;
}
