import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { filesIn, randomBytes } from './files.js';
import { startOrigin, type Visit } from './origin.js';

/** Each target has bytes of its own, of one size and time, so that only the bytes tell two files apart. */
export function bodyOf(target: string) {
  const size = Number(/size=(\d+)/.exec(target)?.[1] ?? 100);
  return randomBytes(
    size,
    Buffer.from(target).reduce((seed, byte) => (seed * 31 + byte) % 2 ** 40, 0),
  );
}

/**
 * Serves `bodyOf` any target, with `name=` as Content-Disposition and `rate=` as bytes a second.
 * `intercept` returns true where it has dealt with a request.
 */
export async function startSite(
  intercept: (visit: Visit, target: string) => unknown = () => false,
  start = startOrigin,
) {
  const targets: string[] = [];
  const origin = await start(async (visit) => {
    const target = visit.request.url!;
    targets.push(target);
    if ((await intercept(visit, target)) === true) return;
    if (target.includes('missing')) return visit.refuse(404);
    const query = new URL(target, 'http://site').searchParams;
    await visit.send(bodyOf(target), {
      headers: { 'content-disposition': query.has('name') ? `attachment; filename="${query.get('name')}"` : null },
      bytesPerSecond: Number(query.get('rate') ?? Infinity),
    });
  });
  return { ...origin, targets, urls: (list: string[]) => list.map((target) => origin.base + target) };
}

export const numbered = (count: number, query = '') =>
  Array.from({ length: count }, (_, index) => `/f${index}${query}`);

/** The folder must hold exactly these files, each with the bytes of its target. */
export function expectFolder(dir: string, files: Record<string, string>) {
  expect(filesIn(dir)).toEqual(Object.keys(files).sort());
  const isRight = ([name, target]: [string, string]) => fs.readFileSync(path.join(dir, name)).equals(bodyOf(target));
  expect(Object.entries(files).filter((file) => !isRight(file))).toEqual([]);
}

export const byOwnName = (targets: string[]) =>
  Object.fromEntries(targets.map((target) => [target.slice(1).replace(/\?.*/, ''), target]));
