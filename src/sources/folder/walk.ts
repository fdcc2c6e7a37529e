// Turns a source that lists one folder at a time into a listing of the whole tree.
import { setMaxListeners } from 'node:events';
import { asBlockhaulError, BlockhaulError, cancelled, type ErrorCode } from '../../common/errors.js';
import { isPlainPath, joinPath, parentOf } from '../../common/paths.js';
import type { EngineCore } from '../../engine/core.js';
import { COMPLETE, incomplete, type Completeness, type ListedEntry, type ListerOptions } from '../../engine/source.js';
import type { Route } from '../../net/route.js';
import { LIMITS, tooLarge } from '../listing-budget.js';
import { cannot, withRetries } from '../retries.js';
import { Backlog } from './backlog.js';

/** A folder is told from those above it by its first names. */
const NAMES_COMPARED = 256;
/** How far down a loop must still repeat. Systems resolve only 32 or 40 links in one path. */
const LOOP_PROOF_LEVELS = 24;
const MOST_HANG_UPS = 5;
const UNREAD = incomplete('it was not read');
/** These end the listing. Any other error fails only its folder. */
const FATAL: ReadonlySet<ErrorCode> = new Set<ErrorCode>(['CANCELLED', 'LIMIT_EXCEEDED', 'NETWORK', 'UNTRUSTED']);

export const hidesDots = (name: string): string | undefined =>
  name.startsWith('.') ? 'its server may leave out names that begin with a dot' : undefined;
/** For a whole listing in which no name begins with a dot. */
export const BUT_FOR_DOTS: Completeness = { isComplete: true, mayHide: hidesDots };

/** A batch passes its own options on. */
export interface WalkOptions extends ListerOptions {
  /** Hears of the loops that were left out. */
  onWarning?: ((message: string) => void) | undefined;
  /** Whether a folder need not be entered. */
  excludes?: ((folder: string) => boolean) | undefined;
}

export const needsEvidence = (options: ListerOptions): boolean => Boolean(options.delete || options.overwrite);

/** What a path has proved to be. */
export type Reading = Extract<ListedEntry, { kind: 'file' | 'error' }> | { kind: 'folder'; completeness: Completeness };

export type OnChild = (child: ListedEntry) => void;

export interface FolderReader {
  /** How many folders may be read at once. */
  readonly concurrency: number;
  /**
   * Gives `onChild` what is directly in a folder, with its name as `path`. It retries by itself, and may repeat
   * children. Errors are clauses.
   */
  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading>;
  /** One attempt, which rejects if the server is away. */
  reach(signal: AbortSignal): Promise<unknown>;
  labelOf(path: string): string;
}

/** By the path of each folder. */
type Evidence = Map<string, Completeness>;

interface Folder {
  path: string;
  level: number;
  parent: Folder | undefined;
  /** The folder as its parent listed it. It is passed on only once it is known to be no loop. */
  entry: ListedEntry;
  firstNames?: string;
}

/**
 * Repeats the attempts to read a folder. A server that hangs up at one folder, as Apache does at one that it may not
 * read, is not away: that folder fails alone, and soon.
 */
export function readWithRetries(
  core: EngineCore,
  { reader, path, route, takesPlace }: { reader: FolderReader; path: string; route: Route; takesPlace?: boolean },
  signal: AbortSignal,
  attempt: (signal: AbortSignal) => Promise<Reading>,
): Promise<Reading> {
  let hangUps = 0;
  return withRetries(core, { route, label: reader.labelOf(path), takesPlace }, signal, (stop) =>
    attempt(stop).catch(async (thrown: unknown) => {
      const { code, message } = asBlockhaulError(thrown);
      if (code !== 'NETWORK' || path === '') throw thrown;
      await reader.reach(stop).catch(() => Promise.reject(thrown));
      throw new BlockhaulError('PROTOCOL', message, { retryable: ++hangUps < MOST_HANG_UPS });
    }),
  );
}

export function notAFile(path: string): ListedEntry {
  return { kind: 'error', path, message: 'it is a device, a pipe or a socket' };
}

function firstNamesOf(names: Iterable<string>): string {
  const first: string[] = [];
  for (const name of names) if (first.push(name) === NAMES_COMPARED) break;
  return first.sort().join('/');
}

class Walk {
  readonly #reader: FolderReader;
  readonly #evidence: Evidence | undefined;
  readonly #depth: number;
  readonly #options: WalkOptions;
  readonly #ending = new AbortController();
  readonly #root: Folder = { path: '', level: 0, parent: undefined, entry: { kind: 'folder', path: '' } };
  /** A stack: going deep first keeps it short, and meets the limit of depth soon. */
  readonly #waiting: Folder[] = [this.#root];
  readonly #backlog = new Backlog();
  #running = 0;
  #count = 0;
  #failure: BlockhaulError | undefined;
  #wake: (() => void) | undefined;

  constructor(reader: FolderReader, depth: number, options: WalkOptions, evidence: Evidence | undefined) {
    this.#evidence = evidence;
    this.#reader = reader;
    this.#depth = depth;
    this.#options = options;
    setMaxListeners(0, this.#ending.signal);
  }

  async *entries(signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    const cancel = (): void => this.#fail(cancelled());
    if (signal.aborted) cancel();
    signal.addEventListener('abort', cancel);
    try {
      for (;;) {
        if (this.#failure) throw this.#failure;
        const group = this.#backlog.takeGroup();
        // No folder is begun while entries lie unread.
        if (this.#backlog.isEmpty) this.#startMore();
        if (group && this.#depth === 0) return yield group.slice(0, 1);
        if (group) yield group;
        else if (this.#running === 0) return;
        else await new Promise<void>((resolve) => (this.#wake = resolve));
      }
    } finally {
      signal.removeEventListener('abort', cancel);
      this.#ending.abort();
    }
  }

  #startMore(): void {
    // The root passes its entries on as they come, but a loop back to it shows only once its first names are known.
    if (this.#running > 0 && this.#root.firstNames === undefined) return;
    for (let folder; this.#running < this.#reader.concurrency && (folder = this.#waiting.pop());) {
      const label = this.#reader.labelOf(folder.path);
      this.#running++;
      void this.#visit(folder)
        .catch((error: unknown) => this.#fail(cannot('list', label, error)))
        .then(() => (this.#running--, this.#wake?.()));
    }
  }

  #fail(error: BlockhaulError): void {
    this.#failure ??= error;
    this.#ending.abort();
    this.#wake?.();
  }

  #emit(entry: ListedEntry): void {
    this.#backlog.add(entry);
    this.#wake?.();
    this.#wake = undefined;
  }

  async #visit(folder: Folder): Promise<void> {
    if (folder.level > LIMITS.depth) throw tooLarge(`it lies more than ${LIMITS.depth} folders deep`);
    const { path } = folder;
    const names = new Set<string>();
    let held: ListedEntry[] | undefined = [];
    const release = (): void => {
      if (!held) return;
      this.#emit(folder.entry);
      for (const child of held) this.#take(folder, child);
      held = undefined;
    };
    const onChild = (child: ListedEntry): void => {
      if (names.size === names.add(child.path).size) return;
      if (++this.#count > LIMITS.entries) throw tooLarge(`the listing has more than ${LIMITS.entries} entries`);
      if (names.size === NAMES_COMPARED) folder.firstNames = firstNamesOf(names);
      if (!held) return this.#take(folder, child);
      held.push(child);
      if (!folder.parent || (names.size === NAMES_COMPARED && !twinAbove(folder))) release();
    };
    try {
      const reading = await this.#reader.read(path, this.#ending.signal, onChild);
      if (reading.kind === 'folder') this.#evidence?.set(path, reading.completeness);
      else if (held) return this.#emit({ ...reading, path });
    } catch (thrown) {
      const error = asBlockhaulError(thrown);
      if (FATAL.has(error.code) || !folder.parent) throw error;
      return this.#emit({ kind: 'error', path, message: error.message });
    }
    folder.firstNames ??= firstNamesOf(names);
    // A chain of folders with one entry each costs little, and may well be real.
    const twin = held && names.size > 1 ? twinAbove(folder) : undefined;
    if (!twin || !(await this.#isLoop(folder, twin))) return release();
    const reader = this.#reader;
    this.#evidence?.set(path, incomplete('it leads back to a folder above it'));
    this.#options.onWarning?.(`${reader.labelOf(path)} was left out: it leads back to ${reader.labelOf(twin.path)}.`);
  }

  /** Real folders can have the same names as one above them. Only a loop still has them far below. */
  async #isLoop(folder: Folder, twin: Folder): Promise<boolean> {
    const lap = `/${folder.path.split('/').slice(twin.level).join('/')}`;
    const laps = Math.max(1, Math.floor(LOOP_PROOF_LEVELS / (folder.level - twin.level)));
    const names = new Set<string>();
    const onChild = ({ path }: ListedEntry): void => {
      if (names.size < NAMES_COMPARED) names.add(path);
    };
    await this.#reader.read(folder.path + lap.repeat(laps), this.#ending.signal, onChild).catch(() => {});
    return firstNamesOf(names) === folder.firstNames;
  }

  #take(parent: Folder, child: ListedEntry): void {
    const name = child.path;
    const level = parent.level + 1;
    if (child.kind !== 'error' && (name.includes('/') || !isPlainPath(name))) {
      const path = joinPath(parent.path, encodeURIComponent(name.toWellFormed()));
      return this.#emit({ kind: 'error', path, message: 'its name is not that of a plain file' });
    }
    child.path = joinPath(parent.path, name);
    if (child.kind !== 'folder' || level >= this.#depth || this.#options.excludes?.(child.path))
      return this.#emit(child);
    this.#evidence?.set(child.path, UNREAD);
    this.#waiting.push({ path: child.path, level, parent, entry: child });
  }
}

function twinAbove({ parent, firstNames }: Folder): Folder | undefined {
  let above = parent;
  while (above && above.firstNames !== firstNames) above = above.parent;
  return above;
}

/** What a source that lists one folder at a time needs to be a `Listing`. */
export class Walker {
  readonly #reader: FolderReader;
  readonly #options: WalkOptions;
  readonly #evidence: Evidence | undefined;

  constructor(reader: FolderReader, options: WalkOptions) {
    this.#reader = reader;
    this.#options = options;
    this.#evidence = needsEvidence(options) ? new Map() : undefined;
  }

  /** Down to `depth` levels below the root. */
  entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    return new Walk(this.#reader, depth, this.#options, depth > 0 ? this.#evidence : undefined).entries(signal);
  }

  hasListed(folder: string): boolean {
    return this.#evidence?.has(folder) === true;
  }

  completenessOf(folder: string): Completeness {
    const own = this.#evidence?.get(folder);
    if (own || folder === '') return own ?? UNREAD;
    const above = this.completenessOf(parentOf(folder));
    return above.isComplete ? COMPLETE : above;
  }
}
