import fs from 'node:fs';
import path from 'node:path';
import { fileError, systemCode } from '../../common/errors.js';
import type { Identity } from '../../http/content.js';
import { parseDate } from '../../http/head.js';
import { parseChecksum, type Checksum } from '../../store/checksum.js';
import { alreadyExists, type Finish } from '../../store/files.js';
import { sidecarOf } from '../../store/sidecars.js';
import { saveSmallFile } from '../../store/small/small-file.js';
import type { Context } from '../context.js';
import { nameFromAnswer, nameFromUrl } from '../naming.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import { Restart } from '../restart.js';
import { checkDownloadOptions } from '../settings.js';
import { SMALL_FILE_BYTES, type Opening, type ProbePlan } from '../sources/probe.js';
import type { Sources } from '../sources/sources.js';
import type { Job } from '../transfer.js';
import { checksumError } from './checksum-error.js';
import type { MappedFile } from './mapped-file.js';
import { runPasses, sourcesFor, type Destination, type Pass } from './passes.js';
import { comparePresent, type Presence } from './present-file.js';

/** A far server leaves time to load what a large file will need. A small file from a near one is done by then. */
const PRELOAD_AFTER_MS = 30;
let preloading: NodeJS.Timeout | undefined;

async function preload(): Promise<void> {
  await import('./mapped-file.js');
  (await import('../../store/lock.js')).loadNativeLocks();
}

/** Downloads one URL to a file: it settles the name, skips a file that is there, and saves a small one at once. */
export class FileJob implements Job, Destination<DownloadResult> {
  readonly #context: Context;
  readonly #url: string;
  readonly #options: DownloadOptions;
  #dir = '';
  #checksum: Checksum | undefined;
  #mapped: MappedFile | undefined;
  #presence: Presence | undefined;
  #discardsOnStop = false;

  constructor(context: Context, url: string, options: DownloadOptions) {
    this.#context = context;
    this.#url = url;
    this.#options = options;
  }

  discardOnStop(): void {
    this.#discardsOnStop = true;
  }

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    const { dir = '.', out, checksum } = this.#options;
    checkDownloadOptions(this.#options);
    this.#checksum = checksum === undefined ? undefined : parseChecksum(checksum);
    const sources = sourcesFor(context, this.#url);
    this.#dir = dir;
    // Whatever fails to load here is dealt with where it is needed.
    preloading ??= setTimeout(() => void preload().catch(() => {}), PRELOAD_AFTER_MS).unref();
    if (out !== undefined) context.path = path.resolve(dir, out);
    try {
      // A checksum settles the matter without a request.
      const present = context.path !== undefined && this.#checksum ? await this.#comparePresent(undefined) : undefined;
      const result = present?.is === 'same' ? await this.#skip(present.size) : await runPasses(context, sources, this);
      this.#mapped?.close({ keep: false });
      return result;
    } catch (thrown) {
      const error = systemCode(thrown) ? fileError(thrown, context.path ?? dir) : thrown;
      const isWorthless = this.#discardsOnStop || systemCode(error) === 'CHECKSUM_MISMATCH';
      context.isResumable = !isWorthless && (this.#mapped?.hasProgress ?? false);
      this.#mapped?.close({ keep: context.isResumable });
      throw error;
    }
  }

  planProbe(sources: Sources): ProbePlan {
    const likelyPath = (): string => this.#context.path ?? path.resolve(this.#dir, nameFromUrl(sources.all[0]!.url));
    // A file that is there is probably done, and one byte brings all that is needed to tell.
    const bytes =
      !this.#mapped && !this.#presence && (this.#context.extension.isLikelyPresent ?? fs.existsSync(likelyPath()))
        ? 1
        : SMALL_FILE_BYTES;
    return { bytes, gatherBytes: SMALL_FILE_BYTES, atStake: (opening) => this.#earlierProgress(opening) };
  }

  async receive(pass: Pass): Promise<DownloadResult> {
    const context = this.#context;
    const { opening } = pass;
    const file = context.path ?? (await this.#settleName(opening));
    if (fs.existsSync(sidecarOf(file, 'map'))) await this.#lock(file);
    const present = await this.#comparePresent(opening);
    if (present.is === 'same') return this.#skip(present.size);

    const { fsync = false, overwrite = false } = this.#options;
    const finish: Finish = { modifiedMs: this.#modifiedMs(opening), mode: context.extension.mode, fsync, overwrite };
    if (opening.whole) return this.#saveWhole(file, pass, opening.whole, finish);
    const mapped = await this.#lock(file);
    return mapped.receive(pass, { finish, present, checksum: this.#checksum });
  }

  startAgain(restart: Restart): boolean {
    this.#mapped?.startAgain(restart);
    return false;
  }

  async #settleName({ source, head }: Opening): Promise<string> {
    const context = this.#context;
    const name = await nameFromAnswer(source.firstUrl, source.hop.address.url, head);
    const chosen = context.extension.chooseName?.(name) ?? name;
    return (context.path = path.resolve(
      this.#dir,
      typeof chosen === 'string' ? chosen : await context.stop.race(chosen),
    ));
  }

  async #earlierProgress(opening: Opening): Promise<Identity | undefined> {
    // An error page must not give the file its name, so the name is only looked at here.
    const { source, head } = opening;
    if (this.#context.path === undefined && this.#context.extension.chooseName) await this.#settleName(opening);
    const file =
      this.#context.path ??
      path.resolve(this.#dir, await nameFromAnswer(source.firstUrl, source.hop.address.url, head));
    if (!fs.existsSync(sidecarOf(file, 'map'))) return undefined;
    return (await import('./mapped-file.js')).peekAtProgress(file);
  }

  async #lock(file: string): Promise<MappedFile> {
    return (this.#mapped ??= await (
      await import('./mapped-file.js')
    ).MappedFile.lock(this.#context, file, this.#options));
  }

  #modifiedMs({ content }: Opening): number | undefined {
    return this.#context.extension.modifiedMs ?? parseDate(content.lastModified);
  }

  async #comparePresent(opening: Opening | undefined): Promise<Presence> {
    const context = this.#context;
    const file = context.path!;
    if (this.#checksum && this.#presence?.is === 'different') return this.#presence;
    const presence = await comparePresent(context, file, {
      checksum: this.#checksum,
      size: opening?.whole?.length ?? opening?.content.size,
      modifiedMs: opening && this.#modifiedMs(opening),
      toleranceMs: context.extension.modifiedMs === undefined ? 1000 : 1,
      whole: opening?.whole,
    });
    if (presence.is === 'different' && !this.#options.overwrite) throw alreadyExists(file, presence.how);
    if (presence.is !== 'absent') this.#presence = presence;
    return presence;
  }

  /** Also clears away what a run left that was killed just as it finished. */
  async #skip(size: number): Promise<DownloadResult> {
    const file = this.#context.path!;
    if (fs.existsSync(sidecarOf(file, 'map'))) await this.#lock(file);
    return { path: file, size, skipped: true, resumedBytes: 0 };
  }

  async #saveWhole(
    file: string,
    { sources, opening }: Pass,
    bytes: Uint8Array,
    finish: Finish,
  ): Promise<DownloadResult> {
    const context = this.#context;
    const checksum = this.#checksum;
    if (context.extension.vouchSmall?.(bytes, opening.head.headers) === false) throw new Restart('changed');
    if (checksum) {
      const found = (await import('node:crypto')).createHash(checksum.algorithm).update(bytes).digest('hex');
      if (found !== checksum.hex)
        throw sources.blame([opening.source], checksumError(opening.source.label, checksum, found));
    }
    if (context.isPaused) await context.whilePaused();
    context.stop.check();
    if (this.#mapped?.hasProgress)
      context.warn(`Starting ${file} again: the source has changed since the earlier run.`);
    context.emit('started', { path: file, size: bytes.length, resumedBytes: 0 });
    await saveSmallFile(file, bytes, finish);
    return { path: file, size: bytes.length, skipped: false, resumedBytes: 0 };
  }
}
