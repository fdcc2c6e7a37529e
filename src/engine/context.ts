import type { EventEmitter } from 'node:events';
import type { Access } from '../http/access.js';
import type { Pool } from './actors/pool.js';
import type { Progress, TransferEvents, TransferState } from './events.js';
import { abandon, type HeadStart, type TransferExtension } from './extension.js';
import type { Lease } from './hosts/host.js';
import type { Hosts } from './hosts/hosts.js';
import type { Link } from './hosts/link.js';
import type { SourceOptions } from './options.js';
import type { Settings } from './settings.js';
import { Stop } from './stop.js';
import type { Trace } from './trace.js';

/** Something that an engine does, and must stop when it closes. */
export interface Work {
  cancel(): Promise<void>;
}

/** What all transfers of an engine share. */
export interface Services {
  readonly settings: Settings;
  readonly access: Access;
  readonly hosts: Hosts;
  readonly pool: Pool;
  /** A host has asked all its clients to wait. */
  pauseAtHostsRequest(key: string, ms: number): void;
}

const NO_PROGRESS: Progress = { bytes: 0, size: undefined, bytesPerSecond: 0, secondsLeft: undefined, connections: 0 };

/** A throw in the user's listener is theirs to see, and must not leave a transfer half updated. */
export function shielded(call: () => void): void {
  try {
    call();
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}

/** What the parts of one running transfer share, and its way of telling the outside. */
export class Context {
  readonly services: Services;
  readonly options: SourceOptions;
  readonly extension: TransferExtension;
  readonly trace: Trace | undefined;
  readonly stop = new Stop();
  emitter: EventEmitter | undefined;
  state: Exclude<TransferState, 'paused'> = 'connecting';
  progress = NO_PROGRESS;
  path: string | undefined;
  isResumable = false;
  /** Until the first request takes it. */
  headStart: HeadStart | undefined;
  /** The share of each slice of the file that has arrived, while blocks are being fetched. */
  coverage: ((cells: number) => number[]) | undefined;
  onPauseChange: (() => void) | undefined;
  #pause: { ended: Promise<void>; end: () => void } | undefined;
  readonly #links = new Set<Link>();
  #fullHosts: Set<string> | undefined;

  constructor(services: Services, options: SourceOptions, extension: TransferExtension, trace: Trace | undefined) {
    this.services = services;
    this.options = options;
    this.extension = extension;
    this.headStart = extension.headStart;
    this.trace = trace;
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

  emit<K extends keyof TransferEvents>(event: K, ...args: TransferEvents[K]): void {
    if (this.emitter?.listenerCount(event)) shielded(() => this.emitter!.emit(event, ...args));
  }

  warn(message: string): void {
    this.trace?.decision('warn', { message });
    this.emit('warning', { message });
  }

  report(progress: Progress): void {
    this.progress = progress;
    const { onProgress } = this.options;
    if (onProgress) shielded(() => onProgress(progress));
    this.emit('progress', progress);
  }

  /** Takes up the lease's connection, and tells of it. */
  use(lease: Lease): Link {
    const link = lease.link();
    const { host } = lease;
    if (!this.#links.has(link)) {
      this.#links.add(link);
      link.closeListeners.add(this.#letGo);
      this.emit('connectionOpened', { connection: link.id, host: host.key });
    }
    if (host.busy === this.services.settings.connections && !this.#fullHosts?.has(host.key)) {
      (this.#fullHosts ??= new Set()).add(host.key);
      this.emit('maximumReached', { host: host.key, connections: host.busy });
    }
    return link;
  }

  letGoOfConnections(): void {
    if (this.headStart) abandon(this.headStart);
    this.#links.forEach(this.#letGo);
  }

  readonly #letGo = (link: Link): void => {
    this.#links.delete(link);
    link.closeListeners.delete(this.#letGo);
    this.emit('connectionClosed', { connection: link.id, host: link.host });
  };
}
