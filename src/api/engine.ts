import type { BatchOptions } from '../batch/options.js';
import type { Outcome } from '../batch/outcome.js';
import { attachCore, EngineCore, type DownloadStream, type EngineParts } from '../engine/core.js';
import type {
  DownloadOptions,
  DownloadResult,
  EngineOptions,
  FileStat,
  HeaderList,
  SourceOptions,
  StreamOptions,
} from '../engine/options.js';
import type { ListedEntry } from '../engine/source.js';
import type { Transfer } from '../engine/transfer.js';
import type { Jobs } from '../lists/job.js';
import { SOURCES } from '../sources/index.js';
import type { ListingOptions } from './list.js';
import { engineOptionsIn, takeOptions, urlOf } from './options.js';
import { TRANSPORTS } from './transports.js';

/** An engine's core with every source and transport. `sources` replaces some, as a peer node does with its own. */
export function createCore(options: EngineOptions, { sources, ...parts }: Partial<EngineParts> = {}): EngineCore {
  return new EngineCore(options, { sources: { ...SOURCES, ...sources }, transports: TRANSPORTS, ...parts });
}

/** Options as a caller may write them. */
type Given<Options> = Omit<Options, 'headers' | 'mirrors'> & {
  /** Extra request headers. Fixed values go to the origin of the URL alone; a function is asked for mirrors too. */
  headers?: HeaderList | ((url: URL) => HeaderList | Promise<HeaderList>);
} & (Options extends { mirrors?: unknown }
    ? { /** Other URLs of the same file. */ mirrors?: readonly (string | URL)[] }
    : unknown);

export interface BatchProgress {
  /** Files that have ended, for better or worse, and files that are running. */
  filesDone: number;
  filesRunning: number;
  /** What has come over the network. */
  bytes: number;
  bytesPerSecond: number;
}

type StatOptions = Pick<SourceOptions, 'mirrors' | 'headers' | 'renewUrl' | 'signal' | 'onWarning' | 'onRetriesSpent'>;

/** A string or a file URL is `out`, and the options may follow it. */
const withOut = ([first, second]: readonly (string | object | undefined)[]): object | undefined =>
  typeof first === 'string' || first instanceof URL ? { ...(second as object), out: first } : first;

/** The options, or the name to save under and then the options. */
type Saving<Options> = [options?: Options | string] | [out: string | URL, options?: Options];

/** One pool of block workers, and one connection budget a host, for any number of transfers. */
export class Engine {
  readonly #core: EngineCore;

  constructor(options: EngineOptions = {}) {
    this.#core = createCore(takeOptions('new Engine()', options));
    attachCore(this, this.#core);
  }

  /** Starts a download, or resumes the one that an earlier run left. Every failure comes through `done`. A string is `out`. */
  download(url: string | URL, ...options: Saving<Given<DownloadOptions>>): Transfer {
    return this.#core.download(urlOf(url), takeOptions('engine.download()', withOut(options)));
  }

  /**
   * Fetches in parallel and delivers in order, with no file. A failed checksum is an error in place of the end.
   * `start` and `end` are a `range`, as for `fs.createReadStream`.
   */
  stream(url: string | URL, options?: Given<StreamOptions> & { start?: number; end?: number }): DownloadStream {
    return this.#core.stream(urlOf(url), takeOptions('engine.stream()', options));
  }

  /** Asks what a file is, at the cost of one byte. */
  async stat(url: string | URL, options?: Given<StatOptions>): Promise<FileStat> {
    return this.#core.stat(urlOf(url), takeOptions('engine.stat()', options));
  }

  /**
   * Downloads many files, reading `jobs` lazily, and yields one outcome for each as it ends. A failed file does not
   * stop the others. It throws for a full disk, for `signal` and `close()`, and what `jobs` throws.
   * `onProgress` is called five times a second, and once at the end.
   */
  async *downloadAll(
    jobs: Jobs,
    options?: Given<BatchOptions> & { onProgress?: (progress: BatchProgress) => void },
  ): AsyncGenerator<Outcome, void> {
    const { downloadAll } = await import('./download-all.js');
    yield* downloadAll(this.#core, jobs, takeOptions('engine.downloadAll()', options), options?.onProgress);
  }

  /** Yields the file or folder itself, with an empty `path`, and then what is in it. Paths are not safe to write to. */
  async *list(url: string | URL, options?: Given<ListingOptions>): AsyncGenerator<ListedEntry, void> {
    const { listInGroups } = await import('./list.js');
    for await (const entries of listInGroups(this.#core, urlOf(url), takeOptions('engine.list()', options)))
      yield* entries;
  }

  /** Changes the limits, for what is running too. A `limitRate` of Infinity is none. */
  setLimits(limits: Pick<EngineOptions, 'limitRate' | 'connections'>): void {
    this.#core.setLimits(takeOptions('engine.setLimits()', limits));
  }

  /** Cancels what is running, which stays resumable, and ends every connection and thread. */
  close(): Promise<void> {
    return this.#core.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

async function withCore<Result>(options: object, use: (core: EngineCore) => Promise<Result>): Promise<Result> {
  const core = createCore(engineOptionsIn(options));
  try {
    return await use(core);
  } finally {
    await core.close();
  }
}

/** Downloads one file with an engine of its own. A string is `out`. */
export async function download(
  url: string | URL,
  ...options: Saving<Given<DownloadOptions> & EngineOptions>
): Promise<DownloadResult> {
  const taken = takeOptions<DownloadOptions>('download()', withOut(options));
  const own = Object.assign(Object.create(taken) as DownloadOptions, { limitRate: undefined });
  return withCore(taken, (core) => core.download(urlOf(url), own).done);
}

/** Asks what a file is, with an engine of its own. */
export async function stat(url: string | URL, options?: Given<StatOptions> & EngineOptions): Promise<FileStat> {
  const taken = takeOptions<StatOptions>('stat()', options);
  return withCore(taken, (core) => core.stat(urlOf(url), taken));
}

/** Lists a URL of any source, with an engine of its own. */
export async function* list(
  url: string | URL,
  options?: Given<ListingOptions> & EngineOptions,
): AsyncGenerator<ListedEntry, void> {
  const taken = takeOptions<ListingOptions>('list()', options);
  const { listInGroups } = await import('./list.js');
  const core = createCore(engineOptionsIn(taken));
  try {
    for await (const entries of listInGroups(core, urlOf(url), taken)) yield* entries;
  } finally {
    await core.close();
  }
}
