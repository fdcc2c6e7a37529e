import { loadNativeCalls } from '../../store/native.js';
import type { MappedFile } from './mapped-file.js';

/** A far server leaves time to load what a large file will need. A small file from a near one is done by then. */
const PRELOAD_AFTER_MS = 30;
let preloading: NodeJS.Timeout | undefined;
let loading: Promise<typeof MappedFile> | undefined;

export function loadMappedFile(): Promise<typeof MappedFile> {
  return (loading ??= import('./mapped-file.js').then((loaded) => loaded.MappedFile));
}

export function preloadSoon(): void {
  // Whatever fails to load here is dealt with where it is needed.
  const preload = (): Promise<unknown> =>
    loadMappedFile()
      .then(loadNativeCalls)
      .catch(() => {});
  preloading ??= setTimeout(() => void preload(), PRELOAD_AFTER_MS).unref();
}
