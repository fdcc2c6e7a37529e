/** By then the saving thread has started, which a changed flag would slow down. */
export const TUNE_AFTER_FILES = 200;

/**
 * Node 20 optimises a function after a few hundred calls. In a list of small files a hundred functions get there at
 * once, and compiling them takes the core that the saving thread needs. Newer versions have no such flag.
 */
export async function optimiseLater(): Promise<void> {
  if (!process.versions.v8.startsWith('11.')) return;
  (await import('node:v8')).setFlagsFromString('--interrupt-budget=1000000');
}
