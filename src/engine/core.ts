import type { Readable } from 'node:stream';
import { addIndexed, removeIndexed } from '../common/arrays.js';
import { BlockhaulError, cancelled, invalidInput } from '../common/errors.js';
import { TimeSlice } from '../common/time-slice.js';
import type { Route } from '../net/route.js';
import { createThrottle, setRate, type ThrottleState } from '../net/throttle.js';
import { Pool } from './actors/pool.js';
import { Context, shielded, type Services, type Work } from './context.js';
import { BundleDownload, type BundledFile } from './download/bundle-download.js';
import { LoneDestination, type Destination } from './download/destination.js';
import { FileDownload } from './download/file-download.js';
import { FileLookup } from './download/file-lookup.js';
import { ReadableOutput, type OrderedOutput } from './download/ordered-output.js';
import { StreamDownload } from './download/stream-download.js';
import { PRIORITY } from './hosts/connection-queue.js';
import { Hosts } from './hosts/hosts.js';
import { repeatAttempt, type RetryOptions } from './hosts/repeat.js';
import { Operation, type Download } from './operation.js';
import type { DownloadOptions, EngineOptions, FileStat, SourceOptions, StreamOptions, TraceEntry } from './options.js';
import { checkCount, checkDownloadOptions, checkRate, settingsFrom, type Settings } from './settings.js';
import { SourceTable, type SourceLoaders } from './source-table.js';
import type { Bundler, Locator } from './source.js';
import { Stop } from './stop.js';
import { Trace } from './trace.js';
import { Transfer } from './transfer.js';
import type { Transports } from './transport.js';

/** A file's bytes in order. `transfer` has its progress and events. Destroying the stream cancels the transfer. */
export type DownloadStream = Readable & { readonly transfer: Transfer };

/** What an engine is put together from. It knows none of them itself. */
export interface EngineParts {
  sources: SourceLoaders<EngineCore>;
  transports: Transports;
  /** The calling thread runs nothing else, as in the command line. */
  ownsThread?: boolean;
  /** The key and the friends of a node with a home of its own. */
  secrets?: readonly string[];
}

/** The caller's listeners come first. */
function startSoon(operation: Operation): Transfer {
  queueMicrotask(() => operation.start());
  return new Transfer(operation);
}

/** The engine as batches, peers and the fleet use it. `Engine` is its public face. */
export class EngineCore {
  /** Called when a host asks for a pause, with the time until which it lasts. */
  onHostPaused: ((key: string, untilEpochMs: number) => void) | undefined;
  /** Hears why a listing waits, which no transfer can tell of. */
  onListingWait: ((message: string) => void) | undefined;
  readonly onTrace: ((entry: TraceEntry) => void) | undefined;
  /** What else must end before the engine counts as closed. */
  readonly closers = new Set<() => Promise<void>>();
  readonly options: EngineOptions;
  /** The files that it reads or writes, which no transfer may replace or delete. Sources add theirs. */
  readonly usedFiles: (string | undefined)[];
  readonly secrets: readonly string[];
  readonly sources: SourceTable<EngineCore>;
  readonly #transports: Transports;
  readonly #throttle: ThrottleState;
  readonly #services: Services;
  readonly #work: Work[] = [];
  readonly #told = new Set<string>();
  #keepAlive: NodeJS.Timeout | undefined;
  #transferCount = 0;
  #closing: Promise<void> | undefined;

  constructor(options: EngineOptions, { sources, transports, ownsThread, secrets = [] }: EngineParts) {
    this.options = options;
    this.usedFiles = [...(options.usedFiles ?? [])];
    this.secrets = secrets;
    this.sources = new SourceTable<EngineCore>(sources, this);
    this.#transports = transports;
    const settings = settingsFrom(options);
    const { limitRate, onTrace } = options;
    this.#throttle = createThrottle(limitRate ?? Infinity);
    const pool = new Pool(settings.threads, transports, ownsThread && options.threads === undefined);
    this.onTrace = onTrace && ((entry) => shielded(() => onTrace(entry)));
    const hosts = new Hosts({
      connections: settings.connections,
      hasUsualConnections: settings.hasUsualConnections,
      pool,
      settings: {
        timeoutMs: settings.timeoutMs,
        firstByteMs: settings.firstByteMs,
        throttle: this.#throttle,
        ownsThread,
      },
      onDecision: (what, details) => this.onTrace?.({ time: Date.now(), kind: 'decision', what, ...details }),
    });
    const pauseAtHostsRequest = (key: string, ms: number): void => {
      hosts.get(key).pause(ms);
      this.onHostPaused?.(key, Date.now() + ms);
    };
    this.#services = { settings, sources: this.sources, hosts, pool, pauseAtHostsRequest };
  }

  get settings(): Settings {
    return this.#services.settings;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  /** Throws what would fail every download with these options, so that a batch can say it once. */
  async check(options: DownloadOptions): Promise<void> {
    this.#checkOpen();
    checkDownloadOptions(options);
    (await this.sources.for('https:')).check?.(options.headers);
  }

  download(url: Locator, options: DownloadOptions = {}): Transfer {
    return startSoon(this.prepare(url, options));
  }

  /** The caller starts it. A batch gives the `destination`, in place of `dir`, `out` and `checksum`, and the endpoint of a listed file. */
  prepare(url: Locator, options: DownloadOptions, destination?: Destination): Operation {
    const context = this.#newContext(options);
    context.isInBatch = destination !== undefined;
    context.mayMultiplex = this.settings.hasUsualConnections || destination?.isOneOfSetNumber === true;
    return this.#newOperation(
      context,
      new FileDownload(context, url, options, destination ?? (() => new LoneDestination(this, options))),
    );
  }

  /** The same for small files of a batch that come in one response. */
  prepareBundle(bundler: Bundler, files: readonly BundledFile[], options: DownloadOptions): Operation {
    const context = this.#newContext(options);
    context.isInBatch = true;
    return this.#newOperation(context, new BundleDownload(context, bundler, files));
  }

  stream(url: Locator, options: StreamOptions = {}): DownloadStream {
    const output = new ReadableOutput();
    const { readable } = output;
    const transfer = this.pour(url, options, output);
    transfer.done.then(
      () => readable.push(null),
      (error: Error) => readable.destroy(error),
    );
    readable.once('close', () => void transfer.cancel());
    return Object.assign(readable, { transfer });
  }

  /** Like `stream`, for a taker that needs no copy of the bytes. */
  pour(url: Locator, options: StreamOptions, output: OrderedOutput): Transfer {
    const context = this.#newContext(options);
    return startSoon(this.#newOperation(context, new StreamDownload(context, url, options, output)));
  }

  /** For what is running too. A `limitRate` of Infinity is none. */
  setLimits({ limitRate, connections }: Pick<EngineOptions, 'limitRate' | 'connections'>): void {
    if (limitRate !== Infinity) checkRate(limitRate);
    checkCount('connections', connections, 1, 1024);
    if (limitRate !== undefined) setRate(this.#throttle, limitRate);
    if (connections === undefined) return;
    Object.assign(this.settings, { connections, hasUsualConnections: false });
    this.#services.hosts.setConnections(connections);
  }

  /** How many first requests a host can make use of now. 0 for one that nothing has been asked of. */
  appetiteOf(key: string): number {
    return this.#services.hosts.find(key)?.appetite ?? 0;
  }

  /** Each tells how many files of a batch have not ended, or NaN. Threads start sooner for a long one. */
  get forecasts(): Set<() => number> {
    return this.#services.pool.demand.forecasts;
  }

  get isUsingThreads(): boolean {
    return this.#services.pool.isInUse;
  }

  /** Bounds one run of placing jobs or starting files. */
  newTimeSlice(): TimeSlice {
    return new TimeSlice(() => this.#services.pool.slices.startingMs);
  }

  /** A thread has died, and may have left drafts. */
  get hasLostThread(): boolean {
    return this.#services.pool.hasLostThread;
  }

  /** Asks for one byte of a file. */
  stat(url: string, options: SourceOptions): Promise<FileStat> {
    const context = this.#newContext(options);
    const lookup = new FileLookup(context, url);
    return startSoon(this.#newOperation(context, lookup)).done.then(() => lookup.stat!);
  }

  pauseHost(key: string, untilEpochMs: number): void {
    if (!this.#closing) this.#services.hosts.get(key).pause(untilEpochMs - Date.now());
  }

  isPaused(key: string): boolean {
    return (this.#services.hosts.find(key)?.pausedMs ?? 0) > 0;
  }

  /** A place in the route's connection queue, for a socket of the caller's own. It gives the means to give that up. */
  takePlace(route: Route, signal?: AbortSignal): Promise<() => void> {
    const stop = new Stop();
    const onAbort = (): void => stop.trigger(cancelled());
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);
    const taking = this.#services.hosts.get(route.key).takePlace(PRIORITY.sample, stop);
    return taking.finally(() => signal?.removeEventListener('abort', onAbort));
  }

  /** Once for each topic, since many listings meet the same trouble. */
  tellOfListing(topic: string, message: string): void {
    if (!this.onListingWait || this.#told.has(topic)) return;
    this.#told.add(topic);
    this.onListingWait(message);
  }

  /** Runs an attempt, such as a dial, through the route's connection queue, and again as often as a file's would be. */
  async withRetries<T>(
    route: Route,
    signal: AbortSignal | undefined,
    attempt: (signal: AbortSignal) => Promise<T>,
    options: RetryOptions,
  ): Promise<T> {
    this.#checkOpen();
    const stop = new Stop();
    const cancel = async (): Promise<void> =>
      stop.trigger(new BlockhaulError('CANCELLED', `Stopped dialling ${route.key}.`));
    const onAbort = (): void => void cancel();
    const work = { cancel, index: -1 };
    this.#begin(work);
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);
    try {
      const tell = (topic: string, message: string): void => this.tellOfListing(topic, message);
      return await repeatAttempt(this.#services, { route, stop, tell, ...options }, attempt);
    } finally {
      signal?.removeEventListener('abort', onAbort);
      this.#end(work);
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await Promise.all(this.#work.slice().map((work) => work.cancel()));
      await Promise.all(Array.from(this.closers, (close) => close()));
      this.sources.close();
      await this.#services.hosts.close();
      await this.#services.pool.close();
    })());
  }

  #checkOpen(): void {
    if (this.#closing) throw invalidInput('This engine is closed. Make a new one.');
  }

  #newContext(options: SourceOptions): Context {
    this.#checkOpen();
    const trace = this.onTrace && new Trace(this.onTrace, ++this.#transferCount, this.#transports);
    return new Context(this.#services, options, trace);
  }

  #newOperation(context: Context, download: Download): Operation {
    const operation = new Operation(context, download, this.#end);
    this.#begin(operation);
    return operation;
  }

  readonly #begin = (work: Work): void => {
    addIndexed(this.#work, work);
    // Work that only waits, for a paused host or for `resume()`, has nothing else that keeps the process alive.
    this.#keepAlive ??= setInterval(() => {}, 2 ** 30);
  };

  readonly #end = (work: Work): void => {
    removeIndexed(this.#work, work);
    if (this.#work.length > 0) return;
    // A turn later, so that one download after another keeps its connections.
    setImmediate(() => {
      if (this.#work.length > 0) return;
      clearInterval(this.#keepAlive);
      this.#keepAlive = undefined;
      this.#services.pool.rest();
      this.#services.hosts.rest();
    });
  };
}

const cores = new WeakMap<object, EngineCore>();

export function attachCore(engine: object, core: EngineCore): void {
  cores.set(engine, core);
}

/** The core of a public `Engine`. */
export function coreOf(engine: object): EngineCore {
  const core = cores.get(engine);
  if (!core) throw invalidInput('engine must be an Engine from this copy of Blockhaul.');
  return core;
}
