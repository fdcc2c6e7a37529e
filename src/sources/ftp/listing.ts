import PQueue from 'p-queue';
import {
  asBlockhaulError,
  cancelled,
  fromFailure,
  protocolError,
  toFailure,
  type BlockhaulError,
} from '../../common/errors.js';
import { fromNative, joinPath } from '../../common/paths.js';
import { maskUrl, quoted } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import {
  incomplete,
  type Completeness,
  type Endpoint,
  type FileEntry,
  type ListedEntry,
  type Listing,
} from '../../engine/source.js';
import { FtpRefusal, wordsOf } from '../../ftp/refusal.js';
import { sizeIn } from '../../ftp/replies.js';
import { FtpSession } from '../../ftp/session.js';
import {
  readWithRetries,
  Walker,
  type FolderReader,
  type OnChild,
  type Reading,
  type WalkOptions,
} from '../folder/walk.js';
import { ListingBudget } from '../listing-budget.js';
import { cannot } from '../retries.js';
import { argumentFor, pathIn, urlAt, withWildcardAdvice, type Account } from './address.js';
import { ListEvidence, saysFolderIsEmpty } from './list-evidence.js';
import { readListLine } from './list-line.js';

const MOST_LINE_BYTES = 16_384;
/** The replies to a command that the server does not have. */
const UNKNOWN_COMMAND: ReadonlySet<number> = new Set([500, 501, 502, 504]);

export interface FtpListingParts {
  core: EngineCore;
  url: URL;
  account: Account;
  options: WalkOptions;
  locate(url: string, entry: FileEntry): Endpoint;
}

/** A folder on an FTP server. It is listed over one login, since servers allow few and the files need the others. */
export class FtpListing implements Listing, FolderReader {
  readonly concurrency = 1;
  readonly #parts: FtpListingParts;
  readonly #walker: Walker;
  readonly #root: string;
  readonly #turns = new PQueue({ concurrency: 1 });
  #session: FtpSession | undefined;
  /** The folder of the login, as the server names it. */
  #home = '';
  /** From the one that has worked on. `-a` shows the names that begin with a dot. */
  #listCommands = ['MLSD', 'LIST -a', 'LIST'];
  #isWalking = false;

  constructor(parts: FtpListingParts) {
    this.#parts = parts;
    this.#walker = new Walker(this, parts.options);
    this.#root = pathIn(parts.url);
  }

  async *entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    this.#isWalking = true;
    try {
      yield* this.#walker.entries(depth, signal);
    } finally {
      this.#isWalking = false;
      if (this.#turns.pending === 0) this.close();
    }
  }

  completenessOf(folder: string): Completeness {
    return this.#walker.completenessOf(folder);
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    try {
      return { ...(await this.#use(signal, (session) => this.#enter(session, this.#absolute(path)))), path };
    } catch (error) {
      // The server is there, so the file's own failure says more.
      if (path !== '' && error instanceof FtpRefusal) return { kind: 'file', path };
      throw cannot('list', this.labelOf(path), error);
    }
  }

  labelOf(path: string): string {
    return maskUrl(this.urlOf(path));
  }

  urlOf(path: string): string {
    return urlAt(this.#parts.url, joinPath(this.#root, path));
  }

  locate(entry: FileEntry): Endpoint {
    return this.#parts.locate(this.urlOf(entry.path), entry);
  }

  close(): void {
    this.#session?.close();
  }

  reach(signal: AbortSignal): Promise<unknown> {
    return this.#use(signal, (session) => session.command('NOOP'));
  }

  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    const { core, account } = this.#parts;
    return readWithRetries(core, { reader: this, path, route: account.route }, signal, (stop) =>
      this.#use(stop, (session) => this.#read(session, this.#absolute(path), onChild)),
    ).catch((error: BlockhaulError) =>
      Promise.reject(path === '' ? fromFailure(withWildcardAdvice(toFailure(error), this.#parts.url)) : error),
    );
  }

  /** Waits for the login to be free, and makes one if there is none. */
  #use<T>(signal: AbortSignal, work: (session: FtpSession) => Promise<T>): Promise<T> {
    const { core, account } = this.#parts;
    const abort = (): void => this.#session?.close(cancelled());
    return this.#turns.add(async () => {
      if (signal.aborted) throw cancelled();
      signal.addEventListener('abort', abort);
      try {
        if (!this.#session?.isOpen) {
          this.close();
          this.#session = new FtpSession(account.route, account.credentials, core.settings.timeoutMs);
          await this.#session.login();
          const { message } = await this.#session.command('PWD');
          this.#home = /^257 "((?:[^"]|"")*)"/.exec(message)?.[1]!.replaceAll('""', '"') ?? '';
        }
        return await work(this.#session);
      } finally {
        signal.removeEventListener('abort', abort);
        if (!this.#isWalking && this.#turns.size === 0) this.close();
      }
    });
  }

  /** Listing changes the working folder, so a relative path would not do. */
  #absolute(path: string): string {
    const relative = joinPath(this.#root, path);
    if (relative.startsWith('/')) return argumentFor(relative.replace(/^\/+/, '/'));
    return this.#home.replace(/\/$/, '') + argumentFor(`/${relative}`);
  }

  /** Makes a folder the working one, or describes a file. */
  async #enter(session: FtpSession, argument: string): Promise<ListedEntry> {
    const entered = await session.command(`CWD ${argument}`);
    if (entered.code < 300) return { kind: 'folder', path: '' };
    if (entered.code < 500) throw new FtpRefusal(entered);
    const sized = await session.command(`SIZE ${argument}`);
    const size = sizeIn(sized);
    if (size === undefined && !UNKNOWN_COMMAND.has(sized.code)) throw new FtpRefusal(entered);
    return { kind: 'file', path: '', size, modifiedMs: await session.modifiedMsOf(argument) };
  }

  async #read(session: FtpSession, folder: string, onChild: OnChild): Promise<Reading> {
    // Servers take the argument of LIST for a pattern, so it gets none.
    const found = await this.#enter(session, folder);
    if (found.kind === 'file') return found;
    const needsAsking = (entry: ListedEntry): boolean =>
      entry.kind === 'link'
        ? entry.target === '' || this.#parts.options.links === 'follow'
        : entry.kind === 'file' && (entry.modifiedMs === undefined || entry.timeStepMs !== undefined);
    const vague = new Map<string, ListedEntry>();
    const completeness = await this.#list(session, folder, (entry) => {
      if (!needsAsking(entry)) onChild(entry);
      else vague.set(entry.path, entry);
    });
    for (const entry of vague.values()) onChild(await this.#askAbout(session, folder, entry));
    return { kind: 'folder', completeness };
  }

  /** LIST has no exact times, and does not say what a link leads to. */
  async #askAbout(session: FtpSession, folder: string, entry: ListedEntry): Promise<ListedEntry> {
    const { path } = entry;
    try {
      const argument = folder.replace(/\/$/, '') + argumentFor(`/${path}`);
      if (entry.kind !== 'file') return { ...(await this.#enter(session, argument)), path };
      const modifiedMs = await session.modifiedMsOf(argument);
      return modifiedMs === undefined ? entry : { kind: 'file', path, size: entry.size, modifiedMs };
    } catch (thrown) {
      const { retryable, message } = asBlockhaulError(thrown);
      if (retryable) throw thrown;
      return { kind: 'error', path, message };
    }
  }

  async #list(session: FtpSession, folder: string, onEntry: OnChild): Promise<Completeness> {
    let evidence: ListEvidence;
    const budget = new ListingBudget();
    const within = fromNative(Buffer.from(folder.replace(/\/?$/, '/'), 'latin1'));
    let strange: ListedEntry | undefined;
    let [isMlsd, hasNames] = [false, false];
    let rest = '';
    const take = (text: string): void => {
      budget.noteBytes(text.length);
      const lines = (rest + text).split(/\r{0,2}\n/);
      rest = lines.pop()!;
      if (rest.length > MOST_LINE_BYTES) throw protocolError('a listing that is not made of lines');
      for (const line of lines) {
        const found = readListLine(line, isMlsd);
        evidence.noteLine(found);
        hasNames ||= found === 'own' || (found !== 'remark' && found.path !== '');
        if (typeof found === 'string') continue;
        // Some servers give the whole path, or end a folder's name with a slash.
        if (found.path.includes('/'))
          found.path = found.path
            .replace(/(?<=.)\/$/, '')
            .replace(within, '')
            .replace(/^\.\//, '');
        budget.noteEntry(found.path);
        if (found.path === '') strange ??= found;
        else onEntry(found);
      }
    };
    const onData = (bytes: Buffer): void => {
      try {
        take(bytes.toString('latin1'));
      } catch (error) {
        session.close(asBlockhaulError(error));
      }
    };
    const commands = this.#listCommands;
    for (let index = 0; ; index++) {
      const command = commands[index]!;
      try {
        strange = undefined;
        evidence = new ListEvidence((isMlsd = command === 'MLSD'));
        const { message } = await session.receive(command, { onStart() {}, onData });
        take('\n');
        // No name, not even `.`, is what a server finds that looks for a file named `-a`.
        if (!hasNames && command === 'LIST -a') continue;
        if (hasNames || command === 'MLSD') this.#listCommands = commands.slice(index);
        if (strange) onEntry(strange);
        const { completeness, failure } = evidence.conclude(message, folder);
        if (failure) onEntry({ kind: 'error', path: '', message: failure });
        return completeness;
      } catch (error) {
        // Others refuse that name, so any lasting refusal counts.
        if (!(error instanceof FtpRefusal) || hasNames) throw error;
        const isEmpty = saysFolderIsEmpty(error.answer);
        const isLast = index === commands.length - 1;
        if (isEmpty && isLast)
          return incomplete(`the server answered its listing with ${quoted(wordsOf(error.answer))}`);
        const mayBeOption = command === 'LIST -a' && index > 0 && error.reply === 451;
        if (!isEmpty && !mayBeOption && (error.retryable || isLast)) throw error;
      }
    }
  }
}
