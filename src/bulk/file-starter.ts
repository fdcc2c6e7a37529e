import nodePath from 'node:path';
import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import { abandon, type HeadStart } from '../engine/extension.js';
import type { DownloadResult } from '../engine/options.js';
import type { Transfer } from '../engine/transfer.js';
import { sidecarOf } from '../store/sidecars.js';
import { sweepStage } from '../store/small/stage.js';
import type { ChecksumFile } from './checksum-file.js';
import { FolderGuard } from './folder-guard.js';
import type { DownloadJob } from './job.js';
import type { NameRecord } from './name-record.js';
import { optionsFor, type BatchOptions } from './options.js';
import { Placer, renameWarning, type Placement } from './placer.js';
import { QuickStarts } from './quick-starts.js';

/** For each `fetch` come one `onFetched` and one of the other two, in either order, and never before it returns. */
export interface FileHooks {
  /** Another file may take its place among those that run. */
  onFetched(placement: Placement): void;
  onEnd(placement: Placement, result: DownloadResult | BlockhaulError): void;
  /** It must be fetched again. */
  onPutBack(placement: Placement): void;
}

/** Ends a transfer whose checksum became known with its name, so that it can begin again with both. */
const CHECKSUM_FOUND = new BlockhaulError('INTERNAL', 'The checksum was found too late.');

/** Turns the jobs of a batch into transfers. */
export class FileStarter {
  readonly #core: EngineCore;
  readonly #options: BatchOptions;
  readonly #checksums: ChecksumFile | undefined;
  readonly #placer: Placer;
  readonly #guard: FolderGuard;
  readonly #transfers = new Set<Transfer>();
  readonly #record: NameRecord;
  readonly #quickStarts: QuickStarts | undefined;
  #hooks!: FileHooks;
  #isCancelled = false;
  /** A name that the server gives cannot be looked for in advance, but such files come in runs. */
  #wasLastOfferPresent = false;
  /** What a callback threw. */
  callbackError: BlockhaulError | undefined;

  constructor(core: EngineCore, options: BatchOptions & { dir: string }, record: NameRecord, checksums?: ChecksumFile) {
    this.#core = core;
    this.#options = options;
    this.#checksums = checksums;
    this.#record = record;
    this.#placer = new Placer({ root: options.dir, keepFolders: options.keepFolders, record, checksums });
    this.#guard = new FolderGuard(options.dir);
    if (!record.wasEmpty) sweepStage(nodePath.join(options.dir, '/'));
    if (!QuickStarts.suit(core, options)) return;
    this.#quickStarts = new QuickStarts(core, options, {
      onFetched: (placement) => this.#hooks.onFetched(placement),
      onSaved: (placement, result) => {
        options.onQuickFile?.(placement.job, result);
        this.#hooks.onEnd(placement, this.#completed(placement, result));
      },
      onUnsaved: (placement) => this.#hooks.onPutBack({ ...placement, needsTransfer: true }),
      onHandOver: (placement, headStart) => this.#fetchByTransfer(placement, headStart),
    });
  }

  /** Comes before the first `fetch`. */
  reportTo(hooks: FileHooks): void {
    this.#hooks = hooks;
  }

  /** Announces how many jobs there are at least. */
  expect(jobs: number): void {
    this.#quickStarts?.expect(jobs);
  }

  place(job: DownloadJob): Placement | undefined {
    return this.#placer.place(job);
  }

  fetch(placement: Placement): void {
    if (!this.#startQuickly(placement)) this.#fetchByTransfer(placement);
  }

  /** False if the job is not one for a quick fetch. A transfer then reports whatever is wrong with it. */
  #startQuickly(placement: Placement): boolean {
    if (!this.#quickStarts || placement.needsTransfer || this.#wasLastOfferPresent) return false;
    if (this.#isCancelled || this.#core.isClosed) return false;
    try {
      this.#guard.check(placement.folder);
      return !this.#hasTraces(placement.path) && this.#quickStarts.start(placement);
    } catch {
      return false;
    }
  }

  /** Whether an earlier run left anything of this file. */
  #hasTraces(path: string): boolean {
    const record = this.#record;
    return (
      !record.wasEmpty && [path, sidecarOf(path, 'map'), sidecarOf(path, 'tmp')].some((name) => record.hasFile(name))
    );
  }

  #fetchByTransfer(placement: Placement, headStart?: HeadStart): void {
    const end = (result: DownloadResult | BlockhaulError): void => {
      this.#hooks.onEnd(placement, result);
      this.#hooks.onFetched(placement);
    };
    let transfer: Transfer;
    try {
      transfer = this.#start(placement, headStart);
    } catch (error) {
      if (headStart) abandon(headStart);
      return queueMicrotask(() => end(this.#failed(placement, error)));
    }
    this.#transfers.add(transfer);
    transfer.done.then(
      (result) => {
        this.#transfers.delete(transfer);
        end(this.#completed(placement, result));
      },
      (error: unknown) => {
        this.#transfers.delete(transfer);
        if (error === CHECKSUM_FOUND) this.#fetchByTransfer(placement);
        else end(this.#failed(placement, error));
      },
    );
    try {
      this.#options.onTransfer?.(transfer, placement.job);
    } catch (error) {
      this.callbackError ??= asBlockhaulError(error);
      void transfer.cancel();
    }
  }

  /** The error that stops the batch, if every other file would fail as this one did. */
  fatal(error: BlockhaulError): BlockhaulError | undefined {
    return this.callbackError ?? (error.code === 'DISK_FULL' || this.#core.isClosed ? error : undefined);
  }

  cancelAll(): void {
    this.#isCancelled = true;
    this.#quickStarts?.handOverAll();
    for (const transfer of this.#transfers) void transfer.cancel();
  }

  async close(): Promise<void> {
    await this.#quickStarts?.close();
  }

  #start(placement: Placement, headStart: HeadStart | undefined): Transfer {
    if (this.#isCancelled || this.#core.isClosed) throw new BlockhaulError('CANCELLED', 'The batch was stopped.');
    const { job, folder, path, isSettled, checksum } = placement;
    this.#guard.check(folder);
    const options = optionsFor(this.#options, job, { out: isSettled ? path : undefined, checksum });
    if (isSettled) return this.#core.download(job.url, options, headStart && { headStart, isLikelyPresent: false });
    return this.#core.download(job.url, options, {
      headStart,
      isLikelyPresent: !headStart && (this.#wasLastOfferPresent || this.#record.hasFile(path)),
      chooseName: (offered) => {
        this.#placer.settle(placement, offered);
        this.#wasLastOfferPresent = placement.path !== path && this.#record.hasFile(placement.path);
        if (placement.checksum !== checksum) throw CHECKSUM_FOUND;
        return placement.path;
      },
    });
  }

  #completed(placement: Placement, result: DownloadResult): DownloadResult | BlockhaulError {
    try {
      const renamed = renameWarning(placement);
      if (renamed) this.#options.onWarning?.(renamed);
      if (this.#checksums && !placement.checksum) this.#options.onWarning?.(this.#checksums.lacks(placement.path));
      return result;
    } catch (error) {
      return (this.callbackError ??= asBlockhaulError(error));
    }
  }

  #failed(placement: Placement, error: unknown): BlockhaulError {
    try {
      this.#placer.noteFailure(placement);
    } catch {
      // The file's own error says more, and the whole list maps the same way without the note.
    }
    return asBlockhaulError(error);
  }
}
