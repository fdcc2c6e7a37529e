import type { BatchOptions } from '../batch/options.js';
import type { Outcome } from '../batch/outcome.js';
import { attachCore, EngineCore, type DownloadStream } from '../engine/core.js';
import type { DownloadOptions, DownloadResult, EngineOptions, StreamOptions } from '../engine/options.js';
import type { SourceLoaders } from '../engine/source-table.js';
import type { Transfer } from '../engine/transfer.js';
import type { Jobs } from '../lists/job.js';
import { SOURCES } from '../sources/index.js';
import { TRANSPORTS } from './transports.js';

/** An engine's core with every source and transport. `sources` replaces some, as a peer node does with its own. */
export function createCore(options: EngineOptions, sources?: SourceLoaders<EngineCore>): EngineCore {
  return new EngineCore(options, { sources: { ...SOURCES, ...sources }, transports: TRANSPORTS });
}

/** One pool of block workers, and one connection budget a host, for any number of transfers. */
export class Engine {
  readonly #core: EngineCore;

  constructor(options: EngineOptions = {}) {
    this.#core = createCore(options);
    attachCore(this, this.#core);
  }

  /** Starts a download, or resumes the one that an earlier run left. Every failure comes through `done`. */
  download(url: string | URL, options?: DownloadOptions): Transfer {
    return this.#core.download(String(url), options);
  }

  /** Fetches in parallel and delivers in order, with no file. A failed checksum is an error in place of the end. */
  stream(url: string | URL, options?: StreamOptions): DownloadStream {
    return this.#core.stream(String(url), options);
  }

  /**
   * Downloads many files, reading `jobs` lazily, and yields one outcome for each as it ends. A failed file does not
   * stop the others. It throws for a full disk, for `signal` and `close()`, and what `jobs` throws.
   */
  async *downloadAll(jobs: Jobs, options: BatchOptions = {}): AsyncGenerator<Outcome, void> {
    const { downloadAll } = await import('../batch/run-batch.js');
    yield* downloadAll(this.#core, jobs, options);
  }

  /** Cancels what is running, which stays resumable, and ends every connection and thread. */
  close(): Promise<void> {
    return this.#core.close();
  }
}

/** Downloads one file with an engine of its own. */
export async function download(
  url: string | URL,
  options: DownloadOptions & EngineOptions = {},
): Promise<DownloadResult> {
  const engine = new Engine(options);
  try {
    return await engine.download(url, options).done;
  } finally {
    await engine.close();
  }
}
