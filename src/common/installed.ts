// What cannot be part of a bundle, and so may be missing: native modules and the files that threads start from.
import { createRequire } from 'node:module';
import { messageOf, systemCode } from './errors.js';
import { noteFallback } from './fallbacks.js';

export type WorkerName = 'block-worker' | 'disk-worker' | 'peer';

export function requireInstalled<T>(name: string): T {
  return createRequire(import.meta.url)(name) as T;
}

/** The way to `dist/`, where the build knows it. Node takes some milliseconds to find it by way of package.json. */
declare const DIST_FOLDER: string | undefined;

export function workerFile(name: WorkerName): string {
  const file = typeof DIST_FOLDER === 'undefined' ? `#blockhaul/${name}` : `${DIST_FOLDER}/threads/${name}.cjs`;
  return createRequire(import.meta.url).resolve(file);
}

export function loadPiscina(): typeof import('piscina') {
  return requireInstalled(typeof DIST_FOLDER === 'undefined' ? '#blockhaul/piscina' : `${DIST_FOLDER}/piscina/main.js`);
}

/** Why something did not load or start, with the remedy if there is one. */
export function whyUnavailable(error: unknown, nodeFlag: '--allow-worker' | '--allow-addons'): string {
  const code = systemCode(error) ?? '';
  if (code === 'ERR_ACCESS_DENIED' || code === 'ERR_DLOPEN_DISABLED') {
    const { permission, resource } = error as { permission?: string; resource?: string };
    const alsoRead = permission === 'FileSystemRead' ? ` --allow-fs-read=${resource}` : '';
    return `Node forbids it; under the permission model, add ${nodeFlag}${alsoRead}`;
  }
  if (code !== '' && isInBundle()) return 'Blockhaul is in a bundle; mark "blockhaul" as external to change that';
  return messageOf(error)
    .split(/\n|\. /)[0]!
    .replace(/\.$/, '');
}

export function noteNoThreads(error: unknown): void {
  noteFallback(`Working without threads, which may be slower: ${whyUnavailable(error, '--allow-worker')}.`);
}

function isInBundle(): boolean {
  try {
    workerFile('block-worker');
    return false;
  } catch {
    return true;
  }
}
