import path from 'node:path';
import type { EngineCore } from '../engine/core.js';
import type { HeadStart } from '../engine/extension.js';
import type { DownloadResult } from '../engine/options.js';
import type { QuickFetcher } from '../engine/quick/quick-fetcher.js';
import { isWeb } from '../http/address.js';
import { checkHeaders } from '../http/request.js';
import { Saver } from '../store/small/saver.js';
import type { BatchOptions } from './options.js';
import type { Placement } from './placer.js';

export interface QuickHooks {
  /** The file is here, and needs its connection no more. `onSaved` or `onUnsaved` comes after it or just before. */
  onFetched(placement: Placement): void;
  onSaved(placement: Placement, result: DownloadResult): void;
  /** A transfer knows what to do about a file that is in the way, and how to explain a full disk. */
  onUnsaved(placement: Placement): void;
  onHandOver(placement: Placement, headStart: HeadStart | undefined): void;
}

interface Fetched {
  placement: Placement;
  name: string;
  size: number;
}

/** Starts the plain jobs of a batch without a transfer, in the hope that they are small, and saves those that are. */
export class QuickStarts {
  readonly #core: EngineCore;
  readonly #root: string;
  readonly #hooks: QuickHooks;
  readonly #fetcher: QuickFetcher<Placement>;
  readonly #saver: Saver<Fetched>;

  /** A trace needs every file to have a transfer. */
  static suit(core: EngineCore, { onTransfer, onQuickFile, headers, fsync }: BatchOptions): boolean {
    return (!onTransfer || onQuickFile !== undefined) && typeof headers !== 'function' && !fsync && !core.onTrace;
  }

  constructor(core: EngineCore, { dir, headers }: BatchOptions & { dir: string }, hooks: QuickHooks) {
    this.#core = core;
    // A batch whose outcomes nobody reads any more is never closed itself.
    core.closers.add(this.close);
    this.#root = path.join(dir, '/');
    this.#hooks = hooks;
    this.#saver = new Saver(this.#root, core.threads > 0, this.#onSaved);
    this.#fetcher = core.quickFetcher<Placement>(typeof headers === 'object' ? checkHeaders(headers) : undefined, {
      onFetched: (placement, body, modifiedMs) => this.#save(placement, body, modifiedMs),
      onHandOver: (placement, headStart) => hooks.onHandOver(placement, headStart),
    });
  }

  /** False for a job that needs a transfer from the start. */
  start(placement: Placement): boolean {
    const { job, address, checksum } = placement;
    if (checksum !== undefined || job.mirrors?.length || job.headers || !isWeb(address.url)) return false;
    this.#fetcher.fetch(placement);
    return true;
  }

  expect(jobs: number): void {
    this.#saver.expect(jobs);
  }

  handOverAll(): void {
    this.#fetcher.handOverAll();
  }

  readonly close = async (): Promise<void> => {
    await this.#saver.close();
    this.#core.closers.delete(this.close);
  };

  #save(placement: Placement, body: Uint8Array, modifiedMs: number | undefined): void {
    const name = path.sep === '/' ? placement.path : path.normalize(placement.path);
    this.#saver.save({ placement, name, size: body.length }, name, body, modifiedMs);
    this.#hooks.onFetched(placement);
  }

  readonly #onSaved = ({ placement, name, size }: Fetched, isSaved: boolean): void => {
    if (isSaved) this.#hooks.onSaved(placement, { path: this.#root + name, size, skipped: false, resumedBytes: 0 });
    else this.#hooks.onUnsaved(placement);
  };
}
