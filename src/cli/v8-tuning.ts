const FLAGS = '--interrupt-budget=5000000 --max-bytecode-size-for-early-opt=0 --semi-space-growth-factor=1';

/**
 * Node 20 optimises a function after a few hundred calls. In a list of small files a hundred functions get there at
 * once, and compiling them takes the core that the saving thread needs. A young generation that keeps its size
 * also touches less fresh memory. Newer versions have other flags.
 */
export function optimiseLater(): void {
  if (!process.versions.v8.startsWith('11.')) return;
  const setFlag = async (): Promise<void> => (await import('node:v8')).setFlagsFromString(FLAGS);
  // A thread that starts under a changed flag cannot use Node's cached bytecode.
  process.once('worker', (worker) => worker.once('online', () => void setFlag()));
}
