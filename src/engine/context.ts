import type { EventEmitter } from 'node:events';
import { createThrottle } from '../net/throttle.js';
import type { Content } from '../plan/version.js';
import type { Checksum } from '../store/checksum.js';
import { widen, type Narrowing } from './actors/narrowed-exchange.js';
import type { Pool } from './actors/pool.js';
import type { Progress, TransferEvents, TransferState } from './events.js';
import type { Lease } from './hosts/host.js';
import type { Hosts } from './hosts/hosts.js';
import type { WorkerHandle } from './hosts/worker-handle.js';
import type { SourceOptions } from './options.js';
import type { Settings } from './settings.js';
import type { SourceTable } from './source-table.js';
import type { Endpoint } from './source.js';
import { Stop } from './stop.js';
import type { Trace } from './trace.js';
import type { ByteRange } from './transport.js';

/** Something that an engine does, and must stop when it closes. */
export interface Work {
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
  readonly services: Services;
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
  onPauseChange: (() => void) | undefined;
  #pause: { ended: Promise<void>; end: () => void } | undefined;
  #workers: Set<WorkerHandle> | undefined;
  #fullHosts: Set<string> | undefined;

  constructor(services: Services, options: SourceOptions, trace: Trace | undefined) {
    this.services = services;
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
    return Boolean(this.emitter?.listenerCount(event));
  }

  emit<K extends keyof TransferEvents>(event: K, ...args: TransferEvents[K]): void {
    if (this.hears(event)) shielded(() => this.emitter!.emit(event, ...args));
  }

  started(path: string, size: number | undefined, resumedBytes = 0): void {
    this.resumedBytes = resumedBytes;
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

  /** Takes up the lease's connection, and tells of it. */
  use(lease: Lease): WorkerHandle {
    const worker = lease.worker();
    const { host } = lease;
    const isFollowed = this.hears('connectionOpened') || this.hears('connectionClosed');
    if (isFollowed && !this.#workers?.has(worker)) {
      (this.#workers ??= new Set()).add(worker);
      worker.closeListeners.add(this.#letGo);
      this.emit('connectionOpened', { connection: worker.id, host: host.key });
    }
    if (
      this.hears('maximumReached') &&
      host.busy === this.services.settings.connections &&
      !this.#fullHosts?.has(host.key)
    ) {
      (this.#fullHosts ??= new Set()).add(host.key);
      this.emit('maximumReached', { host: host.key, connections: host.busy });
    }
    return worker;
  }

  letGoOfConnections(): void {
    this.#workers?.forEach(this.#letGo);
  }

  readonly #letGo = (worker: WorkerHandle): void => {
    this.#workers?.delete(worker);
    worker.closeListeners.delete(this.#letGo);
    this.emit('connectionClosed', { connection: worker.id, host: worker.host });
  };
}
