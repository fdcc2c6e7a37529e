import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { EngineCore } from '../engine/core.js';
import { abandon, type HeadStart } from '../engine/extension.js';
import type { DownloadResult } from '../engine/options.js';
import type { Transfer } from '../engine/transfer.js';
import { sidecarOf } from '../store/sidecars.js';
import type { ChecksumFile } from './checksum-file.js';
import { FolderGuard } from './folder-guard.js';
import type { DownloadJob } from './job.js';
import type { NameRecord } from './name-record.js';
import { optionsFor, type BatchOptions } from './options.js';
import { Placer, renameWarning, type Placement } from './placer.js';
import { QuickStarts } from './quick-starts.js';

type OnEnd = (placement: Placement, result: DownloadResult | BlockhaulError) => void;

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
    this.#quickStarts = QuickStarts.suit(options) ? new QuickStarts(core, options) : undefined;
  }

  place(job: DownloadJob): Placement | undefined {
    return this.#placer.place(job);
  }

  /** Calls `onEnd` exactly once, and never before it returns. */
  fetch(placement: Placement, onEnd: OnEnd): void {
    if (!this.#startQuickly(placement, onEnd)) this.#fetchByTransfer(placement, onEnd);
  }

  /** False if the job is not one for a quick fetch. A transfer then reports whatever is wrong with it. */
  #startQuickly(placement: Placement, onEnd: OnEnd): boolean {
    if (!this.#quickStarts || this.#isCancelled || this.#wasLastOfferPresent) return false;
    const { folder, path } = placement;
    try {
      this.#guard.check(folder);
      if (this.#record.hasFile(path) || this.#record.hasFile(sidecarOf(path, 'map'))) return false;
      return this.#quickStarts.start(
        placement,
        (result) => {
          this.#options.onQuickFile?.(result.size);
          onEnd(placement, this.#completed(placement, result));
        },
        (headStart) => this.#fetchByTransfer(placement, onEnd, headStart),
      );
    } catch {
      return false;
    }
  }

  #fetchByTransfer(placement: Placement, onEnd: OnEnd, headStart?: HeadStart): void {
    let transfer: Transfer;
    try {
      transfer = this.#start(placement, headStart);
    } catch (error) {
      if (headStart) abandon(headStart);
      return queueMicrotask(() => onEnd(placement, this.#failed(placement, error)));
    }
    this.#transfers.add(transfer);
    transfer.done.then(
      (result) => {
        this.#transfers.delete(transfer);
        onEnd(placement, this.#completed(placement, result));
      },
      (error: unknown) => {
        this.#transfers.delete(transfer);
        if (error === CHECKSUM_FOUND) this.#fetchByTransfer(placement, onEnd);
        else onEnd(placement, this.#failed(placement, error));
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
