import { setMaxListeners } from 'node:events';
import PQueue from 'p-queue';
import { asBlockhaulError, BlockhaulError, type ErrorCode } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint } from '../../engine/extension.js';
import type { DownloadOptions } from '../../engine/options.js';
import type { Transfer } from '../../engine/transfer.js';
import type { PeerClient } from '../client/client.js';
import { listOnce, unreadable, urlOf } from '../client/questions.js';
import type { Entry, FileEntry } from '../wire/listing.js';
import { joinPath } from '../wire/names.js';
import { cancelled } from '../wire/protocol.js';
import { fetchFile } from './fetch-file.js';
import { outcomeOf, Tally } from './tally.js';
import { localFault, staysInside, type Target } from './target.js';
import type { GetOptions, TreeResult } from './types.js';

const SMALL_FILE_BYTES = MiB;
const AT_ONCE = { small: 512, large: 8 };
/** How far the listing is read ahead of the files. */
const MOST_WAITING = 20_000;
const MOST_VERSIONS = 3;
const LOCAL_FAULTS: ReadonlySet<ErrorCode> = new Set([
  'CANCELLED',
  'DISK_FULL',
  'INVALID_INPUT',
  'FILE_EXISTS',
  'FILE_LOCKED',
  'FILE_SYSTEM',
  'CHECKSUM_MISMATCH',
]);

export interface ReceptionSettings {
  core: EngineCore;
  client: PeerClient;
  /** What was listed. */
  fileId: string;
  options: GetOptions;
  mirrors?: ReadonlyMap<string, Endpoint>;
}

export interface Placing {
  target: Target;
  /** Where in the target the listed folder goes. If empty, the target takes its content and is itself left as it is. */
  name: string;
  /** How many levels of the listing lie above the folders that links must stay in. */
  outerLevels: number;
}

/** One run of receiving, pulled or pushed: a file, or all that a listing names. */
export class Reception {
  readonly #settings: ReceptionSettings;
  readonly #stop = new AbortController();
  readonly #tally: Tally;
  readonly #download: DownloadOptions;
  readonly #cancel = (): void => this.#stop.abort(cancelled());

  constructor(settings: ReceptionSettings) {
    const { onFile, onProgress, signal } = settings.options;
    this.#settings = settings;
    // Hundreds of transfers are cancelled from here, rather than each listening to the signal.
    this.#download = { ...settings.options, onProgress: undefined, signal: undefined };
    this.#tally = new Tally({ onFile, onProgress }, (error) => this.#stop.abort(asBlockhaulError(error)));
    setMaxListeners(0, this.#stop.signal);
    this.#stop.signal.addEventListener('abort', () =>
      this.#tally.running.forEach((transfer) => void transfer.cancel()),
    );
    if (signal?.aborted) this.#cancel();
    signal?.addEventListener('abort', this.#cancel);
  }

  /** Aborted once the run cannot go on. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** Rejects if the file fails. */
  async oneFile(entry: FileEntry, file: string): Promise<TreeResult> {
    Object.assign(this.#tally.listed, { files: 1, size: entry.size, isListed: true });
    await this.#fetch(entry, file).catch((error: unknown) => this.#stop.abort(error));
    this.signal.throwIfAborted();
    return this.#tally.result;
  }

  /** Rejects only for what concerns all files: a lost peer, a full disk. */
  async tree(entries: AsyncIterable<Entry>, placing: Placing): Promise<TreeResult> {
    const { client, fileId, options } = this.#settings;
    const { concurrency } = options;
    const small = new PQueue({ concurrency: concurrency ?? AT_ONCE.small });
    const large = concurrency ? small : new PQueue({ concurrency: AT_ONCE.large });
    const { target, name } = placing;
    const { listed } = this.#tally;
    const links: Extract<Entry, { kind: 'link' }>[] = [];
    try {
      for await (const entry of entries) {
        const at = joinPath(name, entry.path);
        if (entry.kind !== 'folder') listed.files++;
        if (entry.kind === 'link') links.push(entry);
        else if (entry.kind === 'error')
          this.#fail(entry.path, unreadable(client, joinPath(fileId, entry.path), entry.message));
        else if (entry.kind === 'folder') this.#attempt(entry.path, () => at && target.folder(at, entry));
        else {
          listed.size += entry.size;
          const queue = entry.size <= SMALL_FILE_BYTES ? small : large;
          void queue.add(() => this.#fetchInto(entry, target, at));
          if (queue.size >= MOST_WAITING) await queue.onSizeLessThan(MOST_WAITING / 2);
        }
        this.signal.throwIfAborted();
      }
      listed.isListed = true;
    } catch (error) {
      this.#stop.abort(asBlockhaulError(error));
    }
    await Promise.all([small.onIdle(), large.onIdle()]);
    // Links come last, so that none can stand in the way of a file of the same listing.
    for (const link of links) if (!this.signal.aborted) this.#attempt(link.path, () => this.#link(link, placing));
    target.finish();
    this.signal.throwIfAborted();
    return this.#tally.result;
  }

  close(): void {
    this.#settings.options.signal?.removeEventListener('abort', this.#cancel);
    this.#tally.stop();
    this.#cancel();
  }

  #link({ path, target: leadsTo, modifiedMs }: Extract<Entry, { kind: 'link' }>, placing: Placing): void {
    const levels = path.split('/').length - 1 - placing.outerLevels;
    if (!staysInside(leadsTo, levels)) {
      throw new BlockhaulError('REFUSED', `The link ${path} was left out: ${leadsTo} may lead out of the folder.`);
    }
    const isNew = placing.target.link(joinPath(placing.name, path), leadsTo, modifiedMs);
    this.#tally.settle({ status: isNew ? 'done' : 'skipped', path, size: 0, movedBytes: 0 });
  }

  #attempt(path: string, step: () => unknown): void {
    try {
      step();
    } catch (error) {
      this.#fail(path, error);
    }
  }

  #fail(path: string, thrown: unknown): void {
    const error = localFault(thrown, path);
    if (error.code === 'DISK_FULL' || error.code === 'CANCELLED') this.#stop.abort(error);
    if (!this.signal.aborted) this.#tally.settle({ status: 'failed', path, error });
  }

  async #fetchInto(entry: FileEntry, target: Target, at: string): Promise<void> {
    try {
      if (!this.signal.aborted) await this.#fetch(entry, target.place(at), target.isInNewFolder(at));
    } catch (error) {
      this.#fail(entry.path, error);
    }
  }

  async #fetch(listedEntry: FileEntry, file: string, isInNewFolder = false): Promise<void> {
    const { core, client, mirrors, options } = this.#settings;
    const { path } = listedEntry;
    const fileId = joinPath(this.#settings.fileId, path);
    for (let entry = listedEntry, versions = 1; ; versions++) {
      let transfer: Transfer | undefined;
      const onTransfer = (begun: Transfer): void => {
        this.#tally.running.add((transfer = begun));
        options.onTransfer?.(begun, path);
      };
      try {
        this.signal.throwIfAborted();
        const job = { core, client, fileId, entry, file, isInNewFolder, mirrors, options: this.#download, onTransfer };
        return this.#tally.settle(outcomeOf(path, await fetchFile(job)));
      } catch (error) {
        void transfer?.cancel();
        const current = await this.#lookAgain(fileId, error);
        if (current.etag === entry.etag) throw error;
        if (versions === MOST_VERSIONS) {
          throw new BlockhaulError(
            'SOURCE_CHANGED',
            `${urlOf(client, fileId)} keeps changing. Try again once it is still.`,
          );
        }
        this.#tally.listed.size += current.size - entry.size;
        entry = current;
      } finally {
        if (transfer) this.#tally.running.delete(transfer);
      }
    }
  }

  /** After a failure, a new listing of the file tells whether it changed, went away, or the whole peer did. */
  async #lookAgain(fileId: string, failure: unknown): Promise<FileEntry> {
    const isRemote = failure instanceof BlockhaulError && !LOCAL_FAULTS.has(failure.code);
    if (!isRemote || this.signal.aborted) throw failure;
    const entries: Entry[] = [];
    try {
      for await (const entry of listOnce(this.#settings.client, fileId, 0, this.signal)) entries[0] ??= entry;
    } catch (error) {
      if (asBlockhaulError(error).code !== 'NOT_FOUND') this.#stop.abort(error);
      throw error;
    }
    const [entry] = entries;
    if (entry?.kind === 'file') return entry;
    throw entry?.kind === 'error' ? unreadable(this.#settings.client, fileId, entry.message) : failure;
  }
}
