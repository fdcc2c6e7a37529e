import fs from 'node:fs';
import path from 'node:path';
import type { EngineCore } from '../engine/core.js';
import { folderOf, type Destination } from '../engine/download/destination.js';
import type { FileGuard } from '../engine/download/file-guard.js';
import type { Endpoint, Source } from '../engine/source.js';
import type { Stop } from '../engine/stop.js';
import type { ChecksumFile } from '../lists/checksum-file.js';
import type { DraftRun } from '../store/drafts/draft-run.js';
import type { BatchDrafts } from './batch-drafts.js';
import type { DownloadFolder } from './download-folder.js';
import type { Filters } from './filter.js';
import type { Names, Placement } from './naming/names.js';
import type { BatchOptions } from './options.js';
import type { Deleter } from './tree/deleter.js';
import type { ListedPaths } from './tree/listed-paths.js';

/** One file that a batch is to fetch: of a job, or of a folder. */
export interface FileOrder {
  placement: Placement;
  /** The absolute path, if it is known and not the placement's. */
  path?: string;
  /** For a listed file: its folder, and the one that the listing goes into. They end in a separator. */
  folder?: string;
  root?: string;
  /** That of a listed file. For any other, `source` locates the job's URL. */
  endpoint?: Endpoint;
  source?: Source;
  /** Nothing can have its name, since this run made its folder. */
  isNew?: boolean;
  /** Nothing had its name when it was listed. */
  isAbsent?: boolean;
  /** What it will replace, if it arrives under another name. */
  replaces?: string | undefined;
  /** Drops or cancels it. */
  stop: Stop;
}

/** What the files of a batch share. */
export interface BatchSetting {
  readonly core: EngineCore;
  readonly options: BatchOptions;
  readonly filters: Filters;
  readonly names: Names;
  readonly folder: DownloadFolder;
  readonly drafts: BatchDrafts;
  readonly checksums: ChecksumFile | undefined;
  /** With `delete`. */
  readonly deleter: Deleter | undefined;
  /** It is loaded when it is first needed. */
  guard(): Promise<FileGuard>;
  /** What the listings of folders have named, from when the first one begins. */
  paths: ListedPaths | undefined;
  /** A name that the server gives cannot be looked for in advance, but such files come in runs. */
  wasLastOfferPresent: boolean;
}

/** A batch's answers to what a transfer asks about the place of its file. */
export class BatchDestination implements Destination {
  readonly #batch: BatchSetting;
  readonly #order: FileOrder;
  readonly folder: string;
  readonly drafts: DraftRun;
  path: string | undefined;

  constructor(batch: BatchSetting, order: FileOrder) {
    const { placement } = order;
    const { root } = batch.folder;
    this.#batch = batch;
    this.#order = order;
    this.path = order.path ?? (placement.isSettled ? this.#resolve(placement.path) : undefined);
    if (this.path !== undefined) this.folder = order.folder ?? folderOf(this.path);
    else this.folder = placement.folder === '' ? root : batch.folder.resolve(placement.folder);
    this.drafts = batch.drafts.below(batch.names.isTrusted ? (order.root ?? this.folder) : root);
  }

  get checksum(): string | undefined {
    return this.#order.placement.checksum;
  }

  get isProbablyThere(): boolean {
    return this.path === undefined && this.#batch.wasLastOfferPresent;
  }

  get isOneOfSetNumber(): boolean {
    return this.#batch.options.concurrency !== undefined;
  }

  get expectedPath(): string | undefined {
    const { path } = this.#order.placement;
    return path === '' ? undefined : this.#resolve(path);
  }

  get replaces(): string | undefined {
    return this.#order.replaces;
  }

  get isDryRun(): boolean {
    return this.#batch.options.dryRun === true;
  }

  guard(): Promise<FileGuard> {
    return this.#batch.guard();
  }

  pathFor(name: string): string {
    const { folder, name: wanted, path } = this.#order.placement;
    return this.#resolve(name === wanted ? path : folder + name);
  }

  settle(offered: string): void | Promise<void> {
    const { placement } = this.#order;
    const before = placement.path;
    const done = (): void => {
      this.path = this.#resolve(placement.path);
      if (placement.path !== before) this.#batch.paths?.isListed(this.path, undefined);
      this.#batch.wasLastOfferPresent =
        placement.path !== before && this.mayExist(this.path) && fs.existsSync(this.path);
    };
    const settling = this.#batch.names.settle(placement, offered);
    return settling ? settling.then(done) : done();
  }

  mayExist(file: string): boolean {
    return !this.#order.isNew && this.#batch.folder.mayHave(file);
  }

  expectBody(): void {
    if (this.isDryRun) return;
    this.drafts.claim(this.folder);
    if (!this.#order.isNew && this.#batch.folder.mayHaveDrafts(this.folder)) this.drafts.clearOwnerless(this.folder);
  }

  prepare(_: string, isLong: boolean): void {
    if (!isLong || this.isDryRun) return;
    this.expectBody();
    this.drafts.lockWidely();
  }

  #resolve(relative: string): string {
    const { folder, names } = this.#batch;
    return names.isTrusted ? path.resolve(folder.root, relative) : folder.resolve(relative);
  }
}
