import path from 'node:path';
import type { EngineCore } from '../engine/core.js';
import type { QuickFetch, QuickJob } from '../engine/quick-fetch.js';
import { isWeb } from '../http/address.js';
import { checkHeaders, type HeaderSet } from '../http/request.js';
import type { BatchOptions } from './options.js';
import type { Placement } from './placer.js';

/** A file that takes longer gets a transfer, and with it progress that can be shown. */
const QUICK_MS = 250;

/** Starts the plain jobs of a batch without a transfer, in the hope that they are small. */
export class QuickStarts {
  readonly #core: EngineCore;
  readonly #root: string;
  readonly #headers: HeaderSet | undefined;
  readonly #running = new Set<QuickFetch>();
  #timer: NodeJS.Timeout | undefined;

  static suit({ onTransfer, onQuickFile, headers, fsync }: BatchOptions): boolean {
    return (!onTransfer || onQuickFile !== undefined) && typeof headers !== 'function' && !fsync;
  }

  constructor(core: EngineCore, { dir, headers }: BatchOptions & { dir: string }) {
    this.#core = core;
    this.#root = path.join(dir, '/');
    this.#headers = typeof headers === 'object' ? checkHeaders(headers) : undefined;
  }

  /** False for a job that needs a transfer from the start. */
  start(placement: Placement, onSaved: QuickJob['onSaved'], onHandOver: QuickJob['onHandOver']): boolean {
    const { job, url, checksum } = placement;
    if (checksum !== undefined || job.mirrors?.length || job.headers || !isWeb(url)) return false;
    const fetch = this.#core.fetchQuickly({
      url,
      text: job.url.trim(),
      file: this.#root + (path.sep === '/' ? placement.path : path.normalize(placement.path)),
      headers: this.#headers,
      onSaved: (result) => {
        this.#running.delete(fetch!);
        onSaved(result);
      },
      onHandOver: (headStart) => {
        this.#running.delete(fetch!);
        onHandOver(headStart);
      },
    });
    if (!fetch) return false;
    this.#running.add(fetch);
    this.#timer ??= setInterval(() => this.#handOverSlowOnes(), QUICK_MS).unref();
    return true;
  }

  handOverAll(): void {
    for (const fetch of this.#running) fetch.handOver();
  }

  #handOverSlowOnes(): void {
    const now = performance.now();
    for (const fetch of this.#running) if (now - fetch.beganAt >= QUICK_MS) fetch.handOver();
    if (this.#running.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
