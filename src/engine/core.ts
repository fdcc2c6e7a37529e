import type { Readable } from 'node:stream';
import { asBlockhaulError, BlockhaulError, invalidInput } from '../common/errors.js';
import { Access } from '../http/access.js';
import { checkHeaders, type HeaderSet } from '../http/request.js';
import type { Route } from '../http/route.js';
import { createThrottle } from '../http/throttle.js';
import { RetryBudget } from '../plan/retry-budget.js';
import { Pool } from './actors/pool.js';
import { Context, shielded, type Services, type Work } from './context.js';
import type { TransferExtension } from './extension.js';
import { PRIORITY } from './hosts/host.js';
import { Hosts } from './hosts/hosts.js';
import { FileJob } from './jobs/file-job.js';
import { StreamJob } from './jobs/stream-job.js';
import type { DownloadOptions, EngineOptions, SourceOptions, StreamOptions, TraceEntry } from './options.js';
import { QuickFetcher } from './quick/quick-fetcher.js';
import type { QuickJob, QuickListener } from './quick/quick-line.js';
import { checkDownloadOptions, settingsFrom } from './settings.js';
import { Stop } from './stop.js';
import { Trace } from './trace.js';
import { Transfer, type Job } from './transfer.js';

/** A file's bytes in order. `transfer` has its progress and events. Destroying the stream cancels the transfer. */
export type DownloadStream = Readable & { readonly transfer: Transfer };

const NO_EXTENSION: TransferExtension = {};

/** The engine with the hooks that batches, peers and the fleet need. `Engine` is its public face. */
export class EngineCore {
  /** Called when a host asks for a pause, with the time until which it lasts. */
  onHostPaused: ((key: string, untilEpochMs: number) => void) | undefined;
  readonly onTrace: ((entry: TraceEntry) => void) | undefined;
  /** What else must end before the engine counts as closed. */
  readonly closers = new Set<() => Promise<void>>();
  readonly #services: Services;
  readonly #work = new Set<Work>();
  #keepAlive: NodeJS.Timeout | undefined;
  #transferCount = 0;
  #closing: Promise<void> | undefined;

  constructor(options: EngineOptions = {}) {
    const settings = settingsFrom(options);
    const { limitRate, onTrace } = options;
    const pool = new Pool(settings.threads);
    this.onTrace = onTrace && ((entry) => shielded(() => onTrace(entry)));
    const hosts = new Hosts({
      connections: settings.connections,
      pool,
      settings: {
        timeoutMs: settings.timeoutMs,
        throttle: limitRate === undefined ? undefined : createThrottle(limitRate),
      },
      onLimitChange: ({ key, limit }) =>
        this.onTrace?.({ time: Date.now(), kind: 'decision', what: 'set connections', host: key, connections: limit }),
    });
    const pauseAtHostsRequest = (key: string, ms: number): void => {
      hosts.get(key).pause(ms);
      this.onHostPaused?.(key, Date.now() + ms);
    };
    this.#services = { settings, access: new Access(options), hosts, pool, pauseAtHostsRequest };
  }

  /** The most connections at once to one host. */
  get connections(): number {
    return this.#services.settings.connections;
  }

  get threads(): number {
    return this.#services.settings.threads;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  /** Throws what would fail every download with these options, so that a batch can say it once. */
  async check(options: DownloadOptions): Promise<void> {
    this.#checkOpen();
    checkDownloadOptions(options);
    if (typeof options.headers === 'object') checkHeaders(options.headers);
    await this.#services.access.load();
  }

  download(url: string, options: DownloadOptions = {}, extension: TransferExtension = NO_EXTENSION): Transfer {
    const context = this.#newContext(options, extension);
    return this.#start(context, new FileJob(context, url, options));
  }

  /** Only after `check`, only for web URLs, and not once the engine is closed. */
  quickFetcher<Job extends QuickJob>(headers: HeaderSet | undefined, listener: QuickListener<Job>): QuickFetcher<Job> {
    return new QuickFetcher(this.#services, { begin: this.#begin, end: this.#end }, headers, listener);
  }

  stream(url: string, options: StreamOptions = {}, extension: TransferExtension = NO_EXTENSION): DownloadStream {
    const context = this.#newContext(options, extension);
    const job = new StreamJob(context, url, options);
    const transfer = this.#start(context, job);
    const { readable } = job;
    transfer.done.then(
      () => readable.push(null),
      (error: Error) => readable.destroy(error),
    );
    readable.once('close', () => void transfer.cancel());
    return Object.assign(readable, { transfer });
  }

  pauseHost(key: string, untilEpochMs: number): void {
    if (!this.#closing) this.#services.hosts.get(key).pause(untilEpochMs - Date.now());
  }

  /** Runs an attempt, such as a dial, through the route's connection queue, and again while its error is retryable. */
  async withRetries<T>(
    route: Route,
    signal: AbortSignal | undefined,
    attempt: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    this.#checkOpen();
    const stop = new Stop();
    const cancel = async (): Promise<void> =>
      stop.trigger(new BlockhaulError('CANCELLED', `Stopped dialling ${route.key}.`));
    const onAbort = (): void => void cancel();
    const work = { cancel };
    this.#begin(work);
    if (signal?.aborted) onAbort();
    signal?.addEventListener('abort', onAbort);
    const budget = new RetryBudget(this.#services.settings.retries, Math.random);
    try {
      for (;;) {
        const lease = await stop.lease(this.#services.hosts.get(route.key).acquire(route, PRIORITY.sample));
        const beganAt = performance.now();
        try {
          return await attempt(stop.signal).finally(() => lease.release());
        } catch (thrown) {
          stop.check();
          const error = asBlockhaulError(thrown);
          const retry = error.retryable ? budget.fail(beganAt, performance.now()) : undefined;
          if (!retry) throw error;
          await stop.sleep(retry.delayMs);
        }
      }
    } finally {
      signal?.removeEventListener('abort', onAbort);
      this.#end(work);
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      await Promise.all(Array.from(this.#work, (work) => work.cancel()));
      await Promise.all(Array.from(this.closers, (close) => close()));
      await this.#services.hosts.close();
      await this.#services.pool.close();
    })());
  }

  #checkOpen(): void {
    if (this.#closing) throw invalidInput('This engine is closed. Make a new one.');
  }

  #newContext(options: SourceOptions, extension: TransferExtension): Context {
    this.#checkOpen();
    const trace = this.onTrace && new Trace(this.onTrace, ++this.#transferCount);
    return new Context(this.#services, options, extension, trace);
  }

  #start(context: Context, job: Job): Transfer {
    const transfer = new Transfer(context, job, this.#end);
    this.#begin(transfer);
    return transfer;
  }

  readonly #begin = (work: Work): void => {
    this.#work.add(work);
    // Work that only waits, for a paused host or for `resume()`, has nothing else that keeps the process alive.
    this.#keepAlive ??= setInterval(() => {}, 2 ** 30);
  };

  readonly #end = (work: Work): void => {
    this.#work.delete(work);
    if (this.#work.size > 0) return;
    // A turn later, so that one download after another keeps its connections.
    setImmediate(() => {
      if (this.#work.size > 0) return;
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
