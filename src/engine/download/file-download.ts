import fs from 'node:fs';
import { crc32 } from '../../common/crc.js';
import { parseDate } from '../../common/dates.js';
import { BlockhaulError, fileError, systemCode } from '../../common/errors.js';
import { giveBackBuffer } from '../../common/spare-buffers.js';
import { startsLight } from '../../plan/growth.js';
import { versionOf, type Version } from '../../plan/version.js';
import { checksumError, checksumOfPieces, digestOf, parseChecksum } from '../../store/checksum.js';
import { saveSmallFile } from '../../store/draft.js';
import { alreadyExists, NO_THROW, PERMISSIONS, type Finish } from '../../store/files.js';
import { loadNativeLocks } from '../../store/lock.js';
import { peekAtMap } from '../../store/map-file.js';
import { hasSavedBytes } from '../../store/map-format.js';
import { sidecarOf, type Sidecar } from '../../store/sidecars.js';
import type { Context } from '../context.js';
import { SMALL_FILE_BYTES, type FirstRequestPlan, type FirstResponse } from '../mirrors/first-response.js';
import type { MirrorSet } from '../mirrors/mirror-set.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import { Restart } from '../restart.js';
import { checkDownloadOptions } from '../settings.js';
import type { Endpoint, Locator } from '../source.js';
import type { Download } from '../transfer.js';
import { LoneDestination, type Destination } from './destination.js';
import { LightStart } from './light-start.js';
import type { MappedFile } from './mapped-file.js';
import { layoutFor, mirrorsFor, runPasses, type Pass, type Receiver } from './passes.js';
import { comparePresent, plainFileStats, type Presence } from './present-file.js';

/** A far server leaves time to load what a large file will need. A small file from a near one is done by then. */
const PRELOAD_AFTER_MS = 30;
let preloading: NodeJS.Timeout | undefined;
let mappedFiles: Promise<typeof MappedFile> | undefined;

function loadMappedFiles(): Promise<typeof MappedFile> {
  return (mappedFiles ??= import('./mapped-file.js').then((loaded) => loaded.MappedFile));
}

/** Downloads one URL to a file. It settles the name, skips a file that is there, and uses no more than the rest needs. */
export class FileDownload implements Download, Receiver<DownloadResult> {
  readonly #context: Context;
  readonly #url: Locator;
  readonly #options: DownloadOptions;
  #destination!: Destination;
  #endpoint!: Endpoint;
  #mapped: MappedFile | undefined;
  #presence: Presence | undefined;
  /** The latest look at the folder, which the response may make use of. */
  #found: { path: string; stats: fs.Stats | undefined } | undefined;
  #discardsOnStop = false;
  #hasAskedAgain = false;

  constructor(context: Context, url: Locator, options: DownloadOptions, destination?: Destination) {
    this.#context = context;
    this.#url = url;
    this.#options = options;
    if (destination) this.#destination = destination;
  }

  discardOnStop(): void {
    this.#discardsOnStop = true;
  }

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    checkDownloadOptions(this.#options);
    this.#destination ??= new LoneDestination(this.#options);
    this.#takeName();
    // Whatever fails to load here is dealt with where it is needed.
    if (this.#destination instanceof LoneDestination)
      preloading ??= setTimeout(
        () =>
          void loadMappedFiles()
            .then(loadNativeLocks)
            .catch(() => {}),
        PRELOAD_AFTER_MS,
      ).unref();
    try {
      let mirrors = mirrorsFor(context, this.#url);
      if (mirrors instanceof Promise) mirrors = await context.stop.race(mirrors);
      this.#endpoint = mirrors.all[0]!.endpoint;
      if (!this.#options.range) context.checksum ??= this.#endpoint.listed?.checksum;
      if (this.#options.pieces) context.checksum ??= checksumOfPieces(this.#options.pieces);
      const isSettledHere = this.#options.skipExisting || (context.checksum && context.path !== undefined);
      const skipped =
        isSettledHere && this.#lookAt(this.#likelyPath()) && (await this.#skipIfPresent(this.#likelyPath(), undefined));
      const result = skipped || (await runPasses(context, mirrors, this));
      this.#mapped?.close({ keep: false });
      // A batch confirms all that it has listed at once.
      if (!context.isInBatch && !this.#options.range) await this.#endpoint.confirm?.(context.stop.signal);
      return result;
    } catch (thrown) {
      const error =
        thrown instanceof BlockhaulError || !systemCode(thrown)
          ? thrown
          : fileError(thrown, context.path ?? this.#destination.pathFor(''));
      const isWorthless = this.#discardsOnStop || systemCode(error) === 'CHECKSUM_MISMATCH';
      context.isResumable = !isWorthless && (this.#mapped?.hasProgress ?? false);
      this.#mapped?.close({ keep: context.isResumable });
      throw error;
    }
  }

  planFirstRequest(mirrors: MirrorSet): FirstRequestPlan {
    const mayBeDone = !this.#mapped && !this.#presence && (this.#destination.isProbablyThere || this.#mayBeThere());
    // One byte brings all that is needed to tell, unless the bytes themselves have to be compared.
    const isOneByteEnough =
      mayBeDone && (mirrors.all[0]!.host.sendsLastModified || this.#context.checksum !== undefined);
    // Even a small file goes on from its map.
    const gatherBytes = this.#has(this.#likelyPath(), 'map') ? LONGEST_NOTICE_BYTES : SMALL_FILE_BYTES;
    return { bytes: isOneByteEnough ? 1 : Infinity, gatherBytes, savedVersion: this.#earlierProgress };
  }

  async receive(pass: Pass): Promise<DownloadResult> {
    const context = this.#context;
    const { first } = pass;
    const { mirror, content, whole } = first;
    const { listed } = mirror.endpoint;
    if (listed?.size !== undefined && !this.#options.range && listed.size !== (whole?.length ?? content.size)) {
      throw mirror.explain(
        new BlockhaulError('PROTOCOL', 'it does not have the size that was listed', { retryable: false }),
      );
    }
    if (context.path === undefined) {
      const settling = this.#destination.settle(mirror.hop.endpoint.nameOf(first.response));
      if (settling) await context.stop.race(settling);
      this.#takeName();
    }
    const file = context.path!;
    const { host } = mirror;
    host.sendsLastModified = content.lastModified !== undefined;
    host.served(first.held ? content.size : 0);
    if (this.#has(file, 'map')) await this.#lock(file);
    const skipped = this.#lookAt(file) && (await this.#skipIfPresent(file, first));
    if (skipped && whole) giveBackBuffer(whole);
    if (skipped) return skipped;

    // One byte was asked for, and it did not settle the matter. The file itself gets a first request like any other.
    if (
      !whole &&
      !first.held &&
      content.end === 1 &&
      this.#presence &&
      !this.#mapped &&
      !mirror.endpoint.blockSums &&
      !this.#hasAskedAgain
    ) {
      this.#hasAskedAgain = true;
      throw new Restart('lead-lost');
    }
    if (first.warning) context.warn(first.warning);
    context.checksum ??= content.digest;

    const { fsync = false, overwrite = false } = this.#options;
    const finish: Finish = { modifiedMs: this.#modifiedMs(first), mode: this.#mode, fsync, overwrite };
    if (!whole) return this.#receiveLarge(file, pass, finish);

    if (content.crc32 !== undefined && content.crc32 !== crc32(whole)) throw new Restart('changed');
    if (context.isPaused) await context.whilePaused();
    context.stop.check();
    if (this.#mapped?.hasProgress)
      context.warn(`Starting ${file} again: the source has changed since the earlier run.`);
    context.started(file, whole.length);
    const { checksum } = context;
    const isNew = !this.#presence;
    const saving =
      isNew &&
      !fsync &&
      this.#destination.saveSmall({ file, bytes: whole, modifiedMs: finish.modifiedMs, mode: finish.mode, checksum });
    if (saving) {
      giveBackBuffer(whole);
      first.whole = await saving;
    }
    // What the quicker way could not save is saved here, which finds the cause.
    if (first.whole) {
      const found = checksum && digestOf(checksum.algorithm, first.whole);
      if (checksum && found !== checksum.hex)
        throw pass.mirrors.blame([mirror], checksumError(mirror.label, checksum, found!));
      const appeared = isNew && this.#lookAt(file, { afresh: true }) && (await this.#skipIfPresent(file, first));
      if (appeared) return appeared;
      await saveSmallFile(file, first.whole, finish);
      if (!saving) giveBackBuffer(whole);
    }
    return { path: file, size: whole.length, skipped: false, resumedBytes: 0 };
  }

  startAgain(restart: Restart): boolean {
    this.#mapped?.startAgain(restart);
    this.#found = undefined;
    return false;
  }

  async #receiveLarge(file: string, pass: Pass, finish: Finish): Promise<DownloadResult> {
    const context = this.#context;
    const { held, content, mirror } = pass.first;
    const present = this.#presence ?? { is: 'absent' };
    const needsMap =
      this.#mapped ||
      this.#options.partsDirs?.length ||
      this.#options.pieces ||
      mirror.endpoint.blockSums ||
      present.is === 'unknown';
    const isLight = held && !needsMap && startsLight(content.size) && !this.#has(file, 'part');
    const light = isLight ? new LightStart(context, pass, layoutFor(pass, this.#options), finish) : undefined;
    const size = await light?.finish(finish);
    if (size !== undefined) return { path: file, size, skipped: false, resumedBytes: 0 };
    try {
      return await (await this.#lock(file)).receive(pass, { finish, present, light });
    } finally {
      // A coordinator takes the stream out of the pass.
      if (pass.stream) await light?.abandon();
    }
  }

  #takeName(): void {
    const { path, checksum } = this.#destination;
    this.#context.path = path;
    if (checksum !== undefined) this.#context.checksum ??= parseChecksum(checksum);
  }

  #likelyPath(): string {
    return this.#context.path ?? this.#destination.expectedPath ?? this.#destination.pathFor(this.#endpoint.nameOf());
  }

  #mayBeThere(): boolean {
    try {
      return this.#lookAt(this.#likelyPath()) !== undefined;
    } catch {
      // The name may yet change.
      return false;
    }
  }

  /** Only a file that was found is remembered: one that was not may appear at any time. */
  #lookAt(file: string, { afresh } = { afresh: false }): fs.Stats | undefined {
    if (!afresh && !this.#destination.mayExist(file)) return undefined;
    if (this.#found?.path !== file || !this.#found.stats)
      this.#found = { path: file, stats: fs.lstatSync(file, NO_THROW) };
    return this.#found.stats;
  }

  #has(file: string, kind: Sidecar): boolean {
    const sidecar = sidecarOf(file, kind);
    return this.#destination.mayExist(sidecar) && fs.existsSync(sidecar);
  }

  /** The version of the file of which an earlier run left blocks. */
  readonly #earlierProgress = ({ mirror, response }: FirstResponse): Version | undefined => {
    // An error page must not give the file its name, so the name is only looked at here.
    const file = this.#context.path ?? this.#destination.pathFor(mirror.hop.endpoint.nameOf(response));
    const saved = this.#has(file, 'map') ? peekAtMap(sidecarOf(file, 'map')) : undefined;
    return hasSavedBytes(saved) ? versionOf(saved.header) : undefined;
  };

  async #lock(file: string): Promise<MappedFile> {
    return (this.#mapped ??= await (await loadMappedFiles()).lock(this.#context, file, this.#options, this.#mode));
  }

  get #mode(): number | undefined {
    const mode = this.#endpoint.listed?.mode;
    return mode === undefined ? undefined : mode & PERMISSIONS;
  }

  #modifiedMs({ content }: FirstResponse): number | undefined {
    return this.#endpoint.listed?.modifiedMs ?? parseDate(content.lastModified);
  }

  /** For a file that `#lookAt` has found. Throws if it differs and may not be replaced. */
  async #skipIfPresent(file: string, first: FirstResponse | undefined): Promise<DownloadResult | undefined> {
    const context = this.#context;
    if (context.checksum && this.#presence?.is === 'different') return undefined;
    const stats = plainFileStats(file, this.#found!.stats!);
    let presence: Presence | Promise<Presence> = { is: 'same' };
    if (!this.#options.skipExisting) {
      presence = comparePresent(context, file, stats, {
        size: first?.whole?.length ?? first?.content.size,
        // Two ranges of one file may have one size and one date.
        modifiedMs: first && !this.#options.range ? this.#modifiedMs(first) : undefined,
        isDateRounded: this.#endpoint.listed?.modifiedMs === undefined,
        isDateWeak: first?.content.isDateWeak && this.#endpoint.listed?.modifiedMs === undefined,
        digest: first?.content.digest,
        whole: first?.whole,
      });
      if (presence instanceof Promise) presence = await presence;
    }
    if (presence.is === 'different' && !this.#options.overwrite) throw alreadyExists(file, presence.how);
    this.#presence = presence;
    if (presence.is !== 'same') return undefined;
    // This also clears away what a run left that was killed just as it finished.
    if (!first && this.#has(file, 'map')) await this.#lock(file);
    return { path: (context.path = file), size: stats.size, skipped: true, resumedBytes: 0 };
  }
}
