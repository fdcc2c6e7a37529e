import type { EventEmitter } from 'node:events';
import type { Indexed } from '../common/arrays.js';
import { createThrottle } from '../net/throttle.js';
import type { Content } from '../plan/version.js';
import type { Checksum } from '../store/checksum.js';
import { widen, type Narrowing } from './actors/narrowed-exchange.js';
import type { Pool } from './actors/pool.js';
import type { TransferEvents, TransferState } from './events.js';
import type { Host } from './hosts/host.js';
import type { Hosts } from './hosts/hosts.js';
import type { Lease } from './hosts/lease.js';
import type { WorkerHandle } from './hosts/worker-handle.js';
import type { DownloadResult, Progress, SourceOptions } from './options.js';
import type { Settings } from './settings.js';
import type { SourceTable } from './source-table.js';
import type { Endpoint } from './source.js';
import { Stop } from './stop.js';
import type { Trace } from './trace.js';
import type { ByteRange } from './transport.js';

/** Something that an engine does, and must stop when it closes. */
export interface Work extends Indexed {
  cancel(): Promise<void>;
}

/** What all transfers of an engine share. */
export interface Services {
  readonly settings: Settings;
  readonly sources: Pick<SourceTable, 'for'>;
  readonly hosts: Hosts;
  readonly pool: Pool;
  /** A host has asked all its clients to wait. */
  pauseAtHostsRequest(key: string, ms: number): void;
}

/** A transfer's own priority counts before the kind of its request. */
const PRIORITY_STEP = 1_000;
const NO_PROGRESS: Progress = { bytes: 0, size: undefined, bytesPerSecond: 0, secondsLeft: undefined, connections: 0 };

/** A throw in the user's listener is theirs to see, and must not leave a transfer half updated. */
export function shielded(call: () => void): void {
  try {
    call();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}

/** What the parts of one running transfer share, and its way of telling the outside. */
export class Context {
  readonly #services: Services;
  readonly options: SourceOptions;
  readonly trace: Trace | undefined;
  readonly narrowing: Narrowing | undefined;
  readonly stop = new Stop();
  emitter: EventEmitter | undefined;
  state: Exclude<TransferState, 'paused'> = 'connecting';
  progress = NO_PROGRESS;
  path: string | undefined;
  isResumable = false;
  isInBatch = false;
  /** Whether its first request may be a stream among many on one socket. */
  mayMultiplex = false;
  /** The response that the file came in, or was judged by, and where it came from. */
  origin: { content: Content; endpoint: Endpoint } | undefined;
  /** Bytes that did not have to be fetched. Infinity until bytes begin to arrive. */
  resumedBytes = Infinity;
  /** What the file must hash to. In a batch it may become known only with the file's name. */
  checksum: Checksum | undefined;
  /** The share of each slice of the file that has arrived, while blocks are being fetched. */
  coverage: ((cells: number) => number[]) | undefined;
  /** Hears of the drafts that are being removed, so that they are gone by the end of the run. */
  removals: { waitFor(removal: Promise<unknown>): void } | undefined;
  onStarted: (() => void) | undefined;
  onPauseChange: (() => void) | undefined;
  #pause: { ended: Promise<void>; end: () => void } | undefined;
  #workers: Map<WorkerHandle, () => void> | undefined;
  #fullHosts: Set<string> | undefined;

  constructor(services: Services, options: SourceOptions, trace: Trace | undefined) {
    this.#services = services;
    this.options = options;
    this.trace = trace;
    const { range, limitRate } = options;
    if (!range && !limitRate) return;
    const end = range?.end === undefined || range.end === Infinity ? undefined : range.end + 1;
    this.narrowing = {
      range: range && { start: range.start ?? 0, end },
      throttle: limitRate ? createThrottle(limitRate) : undefined,
    };
  }

  get settings(): Settings {
    return this.#services.settings;
  }

  get sources(): Services['sources'] {
    return this.#services.sources;
  }

  get hosts(): Hosts {
    return this.#services.hosts;
  }

  get pool(): Pool {
    return this.#services.pool;
  }

  pauseAtHostsRequest(key: string, ms: number): void {
    this.#services.pauseAtHostsRequest(key, ms);
  }

  get isPaused(): boolean {
    return this.#pause !== undefined;
  }

  set isPaused(isPaused: boolean) {
    if (isPaused === this.isPaused) return;
    this.#pause?.end();
    let end!: () => void;
    this.#pause = isPaused ? { ended: new Promise((resolve) => (end = resolve)), end } : undefined;
    // Later, since the call may come from a listener in the middle of the coordinator's work.
    queueMicrotask(() => this.onPauseChange?.());
  }

  async whilePaused(): Promise<void> {
    while (this.#pause) await this.stop.race(this.#pause.ended);
  }

  /** The request for a range of what this transfer takes for the file. */
  requestTo(endpoint: Endpoint, range: ByteRange | undefined): unknown {
    const part = this.narrowing?.range;
    return endpoint.request(part ? widen(range, part) : range);
  }

  /** Its place in a host's queue, for a request of this kind. */
  priorityOf(kind: number): number {
    return kind + PRIORITY_STEP * (this.options.priority ?? 0);
  }

  hears(event: keyof TransferEvents): boolean {
    return this.emitter !== undefined && this.emitter.listenerCount(event) > 0;
  }

  emit<K extends keyof TransferEvents>(event: K, ...args: TransferEvents[K]): void {
    if (this.hears(event)) shielded(() => this.emitter!.emit(event, ...args));
  }

  started(path: string, size: number | undefined, resumedBytes = 0): void {
    this.resumedBytes = resumedBytes;
    this.onStarted?.();
    if (this.hears('started')) this.emit('started', { path, size, resumedBytes });
  }

  warn(message: string): void {
    this.trace?.decision('warn', { message });
    const { onWarning } = this.options;
    if (onWarning) shielded(() => onWarning(message));
    this.emit('warning', { message });
  }

  report(progress: Progress): void {
    this.progress = progress;
    const { onProgress } = this.options;
    if (onProgress) shielded(() => onProgress(progress));
    this.emit('progress', progress);
  }

  /** Tells of a connection that it takes up. */
  use({ worker }: Lease, host: Host): void {
    if (!this.emitter) return;
    const isFollowed = this.hears('connectionOpened') || this.hears('connectionClosed');
    if (isFollowed && !this.#workers?.has(worker)) {
      const release = (): void => {
        this.#workers!.delete(worker);
        worker.closeListeners.delete(release);
        this.emit('connectionClosed', { connection: worker.id, host: worker.host });
      };
      (this.#workers ??= new Map()).set(worker, release);
      worker.closeListeners.add(release);
      this.emit('connectionOpened', { connection: worker.id, host: host.key });
    }
    if (this.hears('maximumReached') && host.busy === host.most && !this.#fullHosts?.has(host.key)) {
      (this.#fullHosts ??= new Set()).add(host.key);
      this.emit('maximumReached', { host: host.key, connections: host.busy });
    }
  }

  complete({ size, skipped, resumedBytes }: DownloadResult): void {
    this.report({ bytes: size, size, bytesPerSecond: this.progress.bytesPerSecond, secondsLeft: 0, connections: 0 });
    if (!skipped) this.resumedBytes = resumedBytes;
    this.end('completed');
  }

  end(state: 'completed' | 'unfinished'): void {
    this.state = state;
    this.coverage = undefined;
    this.#workers?.forEach((release) => release());
  }
}

// What each part of a transfer may use of it.

/** Tells the outside how the transfer is going. */
export type Notifier = Pick<
  Context,
  'hears' | 'emit' | 'warn' | 'report' | 'started' | 'trace' | 'isPaused' | 'coverage'
>;

/** Sends single requests. */
export type Requester = Pick<Context, 'settings' | 'hosts' | 'pauseAtHostsRequest' | 'trace' | 'warn' | 'isInBatch'> &
  Pick<Context, 'isPaused' | 'whilePaused' | 'priorityOf' | 'requestTo' | 'narrowing' | 'use' | 'removals' | 'stop'>;

/** Chooses among a file's sources, and sees the file through. */
export type Fetcher = Requester &
  Notifier &
  Pick<Context, 'options' | 'sources' | 'mayMultiplex' | 'checksum' | 'path' | 'origin' | 'state' | 'onPauseChange'>;

/** Reads a file back, on the pool if it is large. */
export type DiskUser = Pick<Context, 'pool' | 'stop'>;
