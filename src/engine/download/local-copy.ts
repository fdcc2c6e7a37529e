import fs from 'node:fs';
import { parseDate } from '../../common/dates.js';
import { BlockhaulError } from '../../common/errors.js';
import { versionOf, type Version } from '../../plan/version.js';
import { NO_THROW } from '../../store/file-calls.js';
import { alreadyExists } from '../../store/files.js';
import { peekAtMap } from '../../store/map-file.js';
import { hasSavedBytes } from '../../store/map-format.js';
import { sidecarOf, type Sidecar } from '../../store/sidecars.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import type { Endpoint } from '../source.js';
import type { Destination } from './destination.js';
import type { FileGuard } from './file-guard.js';
import { comparePresent, plainFileStats, type Comparer, type Expected, type Presence } from './present-file.js';
import { renewNote, type SourceVersion } from './saved-version.js';

const BY_NAME: Presence = { is: 'same', by: 'name' };

/** The version that a response is of. Its time is the one that the finished file gets. */
export function versionIn({ content, length }: FirstResponse, { listed, hasExactTime }: Endpoint): SourceVersion {
  const modifiedMs = listed?.modifiedMs ?? parseDate(content.lastModified);
  return { size: length ?? content.size, modifiedMs, etag: content.etag, isDateWeak: content.isDateWeak, hasExactTime };
}

export function hasSidecar(destination: Destination, file: string, kind: Sidecar): boolean {
  const sidecar = sidecarOf(file, kind);
  return destination.mayExist(sidecar) && fs.existsSync(sidecar);
}

/** What the folder holds of a download already: the file itself, or what an earlier run left of it. */
export class LocalCopy {
  readonly #context: Comparer;
  readonly #destination: Destination;
  /** The latest look that found a file. One that was not there may appear at any time, so that is not remembered. */
  #path: string | undefined;
  #stats: fs.Stats | undefined;
  /** Undefined until a file has been found and compared. */
  presence: Presence | undefined;

  constructor(context: Comparer, destination: Destination) {
    this.#context = context;
    this.#destination = destination;
  }

  isAt(file: string): boolean {
    return this.#destination.mayExist(file) && (this.#path === file || this.lookAfresh(file));
  }

  lookAfresh(file: string): boolean {
    this.#stats = fs.lstatSync(file, NO_THROW);
    this.#path = this.#stats && file;
    return this.#stats !== undefined;
  }

  forget(): void {
    this.#path = undefined;
  }

  has(file: string, kind: Sidecar): boolean {
    // A dry run takes no lock, and so resumes nothing.
    return !this.#destination.isDryRun && hasSidecar(this.#destination, file, kind);
  }

  /** The version of the file of which an earlier run left blocks. */
  savedVersion({ mirror, response }: FirstResponse): Version | undefined {
    // An error page must not give the file its name, so the name is only looked at here.
    const file = this.#destination.path ?? this.#destination.pathFor(mirror.hop.endpoint.nameOf(response));
    const saved = this.has(file, 'map') ? peekAtMap(sidecarOf(file, 'map')) : undefined;
    return hasSavedBytes(saved) ? versionOf(saved.header) : undefined;
  }

  /**
   * For a file that has been found: the result, if it can stand for the download. Throws if it differs and may not be
   * replaced. A promise only where bytes have to be read.
   */
  skip(
    first: FirstResponse | undefined,
    own: Endpoint,
  ): DownloadResult | undefined | Promise<DownloadResult | undefined> {
    const context = this.#context;
    const { skipExisting, range } = context.options as DownloadOptions;
    if (context.checksum && this.presence?.is === 'different') return undefined;
    const file = this.#path!;
    const stats = plainFileStats(file, this.#stats!);
    const version = first && versionIn(first, own);
    const whole = first?.draft?.state === 'whole' ? first.draft : undefined;
    const expected: Expected = {
      size: whole?.length ?? first?.content.size,
      // Two ranges of one file may have one size and one date.
      modifiedMs: range ? undefined : version?.modifiedMs,
      etag: version?.etag,
      isDateWeak: version?.isDateWeak,
      hasExactTime: own.hasExactTime,
      isDateRounded: own.listed?.modifiedMs === undefined,
      timeStepMs: own.listed?.timeStepMs,
      digest: first?.content.digest,
      whole,
      isDryRun: this.#destination.isDryRun,
    };
    const presence = skipExisting ? BY_NAME : comparePresent(context, file, stats, expected);
    if (presence instanceof Promise) return presence.then((found) => this.#conclude(file, stats, found, expected));
    return this.#conclude(file, stats, presence, expected);
  }

  /** Throws unless this response may replace what has the name. */
  async guardOf(older: string, { mirror, response, bytes }: FirstResponse): Promise<FileGuard> {
    const { checksum } = this.#context;
    const guard = await this.#destination.guard();
    // Whoever gave an alias checks that later, when it is known whether the two differ.
    if (!this.#destination.isNamed && older !== this.#destination.replaces) guard.check(older);
    try {
      // A checksum that did not come with the response tells for itself whether that is the file.
      if (!checksum || checksum.statedIn) await mirror.hop.endpoint.checkReplacement?.(response, bytes, older);
    } catch (error) {
      throw error instanceof BlockhaulError ? mirror.explain(error) : error;
    }
    return guard;
  }

  #conclude(file: string, { size }: fs.Stats, presence: Presence, expected: Expected): DownloadResult | undefined {
    const { options, origin } = this.#context;
    if (presence.is === 'different' && !(options as DownloadOptions).overwrite) throw alreadyExists(file, presence.how);
    this.presence = presence;
    if (presence.is !== 'same') return undefined;
    if (presence.by === 'content' && !expected.isDryRun) renewNote(file, expected);
    // The source may have other bytes by now, and its ETag would be theirs.
    if (origin && presence.by !== 'content' && presence.by !== 'etag') origin.content.etag = undefined;
    return { path: file, size, skipped: true, resumedBytes: 0 };
  }
}
