import { BlockhaulError, fileError, systemCode } from '../../common/errors.js';
import { differ } from '../../plan/version.js';
import { checksumOfPieces, parseChecksum } from '../../store/checksum.js';
import type { PublishOrder } from '../../store/drafts/draft.js';
import { PERMISSIONS } from '../../store/files.js';
import { checkRoom } from '../../store/room.js';
import type { Context } from '../context.js';
import { SMALL_FILE_BYTES, type FirstRequestPlan } from '../mirrors/first-response.js';
import { release, type FirstResponse } from '../mirrors/reply.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { Download } from '../operation.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import { Restart } from '../restart.js';
import { checkDownloadOptions } from '../settings.js';
import type { Endpoint, Locator } from '../source.js';
import type { Attempt } from './attempts.js';
import type { Destination } from './destination.js';
import { arrivesInTime, failureOf, tellOfWholeDraft } from './draft-receiver.js';
import { LocalCopy, versionIn } from './local-copy.js';
import { firstAttempt } from './locate.js';
import type { MappedFile } from './mapped-file.js';
import { loadMappedFile, preloadSoon } from './preload.js';
import { noteFor, renewNote } from './saved-version.js';

const isLong = ({ held, length = 0 }: FirstResponse): boolean => held !== undefined || length > SMALL_FILE_BYTES;

/** Downloads one URL to a file: it names the file, skips it if it is there, and else fetches, verifies and publishes it. */
export class FileDownload implements Download {
  readonly #context: Context;
  readonly #url: Locator;
  readonly #options: DownloadOptions;
  readonly #given: Destination | (() => Destination);
  #destination!: Destination;
  #local!: LocalCopy;
  #endpoint!: Endpoint;
  #mapped: MappedFile | undefined;
  #discardsOnStop = false;
  #hasAskedAgain = false;

  constructor(
    context: Context,
    url: Locator,
    options: DownloadOptions,
    destination: Destination | (() => Destination),
  ) {
    this.#context = context;
    this.#url = url;
    this.#options = options;
    this.#given = destination;
  }

  discardOnStop(): void {
    this.#discardsOnStop = true;
  }

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    const options = this.#options;
    if (!context.isInBatch) {
      checkDownloadOptions(options);
      preloadSoon();
    }
    this.#destination = typeof this.#given === 'function' ? this.#given() : this.#given;
    this.#local = new LocalCopy(context, this.#destination);
    this.#takeName();
    try {
      let attempt = firstAttempt(context, this.#url);
      if (attempt instanceof Promise) attempt = await attempt;
      this.#endpoint = attempt.own.endpoint;
      if (!options.range) context.checksum ??= this.#endpoint.listed?.checksum;
      if (options.pieces) context.checksum ??= checksumOfPieces(options.pieces);
      let result = this.#isSettledHere() ? await this.#skipUnasked() : undefined;
      while (!result) {
        await attempt.begin(this.#plan(attempt));
        try {
          result = await this.#receive(attempt);
        } catch (error) {
          this.#startAgain(attempt, error);
        }
        release(context, attempt.first);
      }
      this.#mapped?.close({ keep: false });
      // A batch confirms all that it has listed at once.
      if (!context.isInBatch && !options.range) await this.#endpoint.confirm?.(context.stop.signal);
      return result;
    } catch (thrown) {
      throw this.#giveUp(thrown);
    } finally {
      if (!context.isInBatch) await this.#closeDrafts();
    }
  }

  #plan({ own, hasMirrors }: Attempt): FirstRequestPlan {
    const { pieces } = this.#options;
    const destination = this.#destination;
    const local = this.#local;
    const likely = this.#likelyPath();
    const mayBeDone = !this.#mapped && !local.presence && (destination.isProbablyThere || this.#mayBeThere(likely));
    // One byte brings all that is needed to tell, unless the bytes themselves have to be compared.
    const isOneByteEnough = mayBeDone && (own.host.sendsLastModified || this.#context.checksum !== undefined);
    const hasMap = local.has(likely, 'map');
    if (!isOneByteEnough) destination.expectBody();
    this.#context.removals = destination.drafts;
    return {
      bytes: isOneByteEnough ? 1 : Infinity,
      // Even a small file goes on from its map, or needs one to take its pieces from several mirrors.
      gatherBytes: hasMap || (pieces && hasMirrors) ? LONGEST_NOTICE_BYTES : SMALL_FILE_BYTES,
      saved: local,
      draft: {
        folder: destination.folder,
        isStaged: !isOneByteEnough && destination.drafts.stages(destination.folder),
        run: destination.drafts.id,
        mode: this.#mode,
        mayStream: !mayBeDone && !hasMap && !this.#needsMap && !destination.isDryRun,
        algorithm: this.#context.checksum?.algorithm,
      },
    };
  }

  async #receive(attempt: Attempt): Promise<DownloadResult> {
    const context = this.#context;
    const local = this.#local;
    const { first } = attempt;
    this.#learnFrom(first);

    // Name
    if (context.path === undefined) {
      const settling = this.#destination.settle(first.mirror.hop.endpoint.nameOf(first.response));
      if (settling) await context.stop.race(settling);
      this.#takeName();
    }
    const file = context.path!;
    this.#destination.prepare(file, first.held !== undefined);
    if (local.has(file, 'map')) await this.#lock(file);

    // Skip
    let skipped = local.isAt(file) ? local.skip(first, this.#endpoint) : undefined;
    if (skipped instanceof Promise) skipped = await skipped;
    if (skipped) return skipped;
    if (this.#wasOnlyAProbe(first)) {
      this.#hasAskedAgain = true;
      throw new Restart('lead-lost');
    }

    // Replace
    const older = this.#destination.replaces ?? (local.presence && this.#options.overwrite ? file : undefined);
    let guard = older === undefined ? undefined : await this.#local.guardOf(older, first);
    if (this.#destination.isDryRun)
      return { path: file, size: first.length ?? first.content.size ?? 0, skipped: false, resumedBytes: 0 };

    // Fetch
    if (first.warning) context.warn(first.warning);
    context.checksum ??= first.content.digest;
    // A backup is made only once the new file has proved right, and finds its name taken.
    const order = this.#publishOrder(file, first, older === file && !guard!.hasBackup);
    if (first.length === undefined || !first.draft) {
      const grown = await this.#fetchLong(attempt, order);
      if (grown) return grown;
    } else {
      if (context.isPaused) await context.whilePaused();
      context.stop.check();
      if (this.#mapped?.hasProgress)
        context.warn(`Starting ${file} again: the source has changed since the earlier run.`);
      context.started(file, first.length);
    }
    if (isLong(first)) tellOfWholeDraft(context, attempt);

    // Verify and publish, which the worker does where the bytes are.
    const draft = first.draft!;
    let publication = await draft.publish(order);
    if (publication === 'taken') {
      // A file has appeared meanwhile, as another run's does. It may be the same.
      skipped = !local.presence && local.lookAfresh(file) ? await local.skip(first, this.#endpoint) : undefined;
      if (skipped) return skipped;
      const overwrite = this.#options.overwrite === true;
      if (overwrite) await (guard ??= await this.#local.guardOf(file, first)).beforeReplacing(file);
      publication = await draft.publish({ ...order, overwrite });
    }
    if (publication !== 'published' && publication !== 'published-slowly')
      throw failureOf(publication, context, attempt);
    this.#destination.drafts.isDiskSlow = publication === 'published-slowly';
    return { path: file, size: draft.length, skipped: false, resumedBytes: 0 };
  }

  /** Throws anything but a restart. */
  #startAgain(attempt: Attempt, thrown: unknown): void {
    release(this.#context, attempt.first);
    if (!(thrown instanceof Restart)) throw thrown;
    this.#mapped?.startAgain(thrown);
    this.#local.forget();
    attempt.startAgain(thrown, false);
  }

  /** Undefined if the draft has become whole. Otherwise the file has gained a block map, and has been published. */
  async #fetchLong(attempt: Attempt, order: PublishOrder): Promise<DownloadResult | undefined> {
    const context = this.#context;
    const { first } = attempt;
    const { file } = order;
    const { drafts, folder } = this.#destination;
    const { size } = first.content;
    const present = this.#local.presence ?? { is: 'absent' };
    const isDraft = first.draft !== undefined && !this.#needsMap && !this.#local.has(file, 'part');
    if (first.draft) drafts.claim(folder);
    if (drafts.clearing) await drafts.clearing;
    if (isDraft) {
      if (size !== undefined && first.draft!.state !== 'whole') checkRoom(file, size - first.draft!.length);
      context.state = 'fetching';
      context.started(file, size);
      if (await arrivesInTime(context, first)) return undefined;
    }
    const finish = { ...order, overwrite: this.#options.overwrite === true };
    const onAdopted = context.isInBatch ? undefined : () => void this.#closeDrafts();
    const beforeReplacing = async (): Promise<void> => {
      if (finish.overwrite && this.#local.lookAfresh(file))
        await (await this.#local.guardOf(file, first)).beforeReplacing(file);
    };
    const result = await (
      await this.#lock(file)
    ).receive(attempt, { finish, present, isDraft, onAdopted, beforeReplacing });
    if (result.skipped) renewNote(file, versionIn(first, this.#endpoint));
    return result;
  }

  #publishOrder(file: string, first: FirstResponse, overwrite: boolean): PublishOrder {
    const version = versionIn(first, this.#endpoint);
    return {
      file,
      fsync: this.#options.fsync === true,
      overwrite,
      modifiedMs: version.modifiedMs,
      mode: this.#mode,
      note: noteFor(version),
      crc32: first.content.crc32,
      checksum: this.#context.checksum,
    };
  }

  #learnFrom(first: FirstResponse): void {
    const { mirror, host, content, length } = first;
    const size = mirror.hop.endpoint.listed?.size;
    if (!this.#options.range && differ(size, length ?? content.size)) {
      throw mirror.explain(
        new BlockhaulError('PROTOCOL', 'it does not have the size that was listed', { retryable: false }),
      );
    }
    host.sendsLastModified = content.lastModified !== undefined && !content.isDateWeak;
    host.served(!isLong(first));
  }

  /** One byte was asked for, and did not settle the matter. The file itself then gets a first request like any other. */
  #wasOnlyAProbe({ draft, held, content, mirror }: FirstResponse): boolean {
    if (draft || held || content.end !== 1 || this.#hasAskedAgain) return false;
    return this.#local.presence !== undefined && !this.#mapped && !mirror.endpoint.blockSums;
  }

  /** Whether a file is there that can be judged without a request. */
  #isSettledHere(): boolean {
    const { checksum, path } = this.#context;
    const isEnoughKnown = this.#options.skipExisting || (checksum !== undefined && path !== undefined);
    return isEnoughKnown && this.#local.isAt(this.#likelyPath());
  }

  async #skipUnasked(): Promise<DownloadResult | undefined> {
    const skipped = await this.#local.skip(undefined, this.#endpoint);
    if (!skipped) return undefined;
    const file = (this.#context.path = skipped.path);
    // This clears away what a run left that was killed just as it finished.
    this.#destination.prepare(file, false);
    if (this.#local.has(file, 'map')) await this.#lock(file);
    return skipped;
  }

  #giveUp(thrown: unknown): unknown {
    const context = this.#context;
    const isOfFileSystem = !(thrown instanceof BlockhaulError) && systemCode(thrown);
    const error = isOfFileSystem ? fileError(thrown, context.path ?? this.#destination.pathFor('')) : thrown;
    const isWorthless = this.#discardsOnStop || systemCode(error) === 'CHECKSUM_MISMATCH';
    context.isResumable = !isWorthless && (this.#mapped?.hasProgress ?? false);
    this.#mapped?.close({ keep: context.isResumable });
    return error;
  }

  #closeDrafts(): Promise<void> {
    return this.#destination.drafts.close(this.#context.pool.hasLostThread);
  }

  #takeName(): void {
    const { path, checksum } = this.#destination;
    this.#context.path = path;
    if (checksum !== undefined) this.#context.checksum ??= parseChecksum(checksum);
  }

  #likelyPath(): string {
    return this.#context.path ?? this.#destination.expectedPath ?? this.#destination.pathFor(this.#endpoint.nameOf());
  }

  #mayBeThere(likely: string): boolean {
    try {
      return this.#local.isAt(likely);
    } catch {
      // The name may yet change.
      return false;
    }
  }

  async #lock(file: string): Promise<MappedFile> {
    return (this.#mapped ??= await (await loadMappedFile()).lock(this.#context, file, this.#options, this.#mode));
  }

  /** Whether a long body has to be fetched in blocks, however quickly it comes. */
  get #needsMap(): boolean {
    const { partsDirs, pieces } = this.#options;
    if (this.#mapped || this.#local.presence?.is === 'unknown') return true;
    return Boolean(partsDirs?.length || pieces) || this.#endpoint.blockSums !== undefined;
  }

  get #mode(): number | undefined {
    const mode = this.#endpoint.listed?.mode;
    return mode === undefined ? undefined : mode & PERMISSIONS;
  }
}
