import fs from 'node:fs';
import { parseDate } from '../../common/dates.js';
import { versionOf, type Version } from '../../plan/version.js';
import { NO_THROW } from '../../store/file-calls.js';
import { alreadyExists } from '../../store/files.js';
import { peekAtMap } from '../../store/map-file.js';
import { hasSavedBytes } from '../../store/map-format.js';
import { sidecarOf, type Sidecar } from '../../store/sidecars.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import type { Destination } from './destination.js';
import { comparePresent, plainFileStats, type Comparer, type Presence } from './present-file.js';

/** The time that the finished file gets. */
export function modifiedMsOf({ content }: FirstResponse, listedMs: number | undefined): number | undefined {
  return listedMs ?? parseDate(content.lastModified);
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
    return hasSidecar(this.#destination, file, kind);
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
    listedMs: number | undefined,
  ): DownloadResult | undefined | Promise<DownloadResult | undefined> {
    const context = this.#context;
    const { skipExisting, range } = context.options as DownloadOptions;
    if (context.checksum && this.presence?.is === 'different') return undefined;
    const file = this.#path!;
    const stats = plainFileStats(file, this.#stats!);
    if (skipExisting) return this.#conclude(file, stats, { is: 'same' });
    const whole = first?.draft?.state === 'whole' ? first.draft : undefined;
    const presence = comparePresent(context, file, stats, {
      size: whole?.length ?? first?.content.size,
      // Two ranges of one file may have one size and one date.
      modifiedMs: first && !range ? modifiedMsOf(first, listedMs) : undefined,
      isDateRounded: listedMs === undefined,
      isDateWeak: first?.content.isDateWeak && listedMs === undefined,
      digest: first?.content.digest,
      whole,
    });
    if (presence instanceof Promise) return presence.then((found) => this.#conclude(file, stats, found));
    return this.#conclude(file, stats, presence);
  }

  #conclude(file: string, { size }: fs.Stats, presence: Presence): DownloadResult | undefined {
    const { overwrite } = this.#context.options as DownloadOptions;
    if (presence.is === 'different' && !overwrite) throw alreadyExists(file, presence.how);
    this.presence = presence;
    return presence.is === 'same' ? { path: file, size, skipped: true, resumedBytes: 0 } : undefined;
  }
}
