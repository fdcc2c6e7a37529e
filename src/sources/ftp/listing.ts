import PQueue from 'p-queue';
import { asBlockhaulError, cancelled, protocolError } from '../../common/errors.js';
import { encodePath, joinPath } from '../../common/paths.js';
import { formatBytes, maskUrl } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import type { Completeness, Endpoint, FileEntry, ListedEntry, Listing } from '../../engine/source.js';
import { FtpRefusal } from '../../ftp/refusal.js';
import { FtpSession, modifiedMsIn, sizeIn } from '../../ftp/session.js';
import { LIMITS, tooLarge, Walker, type FolderReader, type Reading, type WalkOptions } from '../folder/walk.js';
import { cannot, withRetries } from '../retries.js';
import { argumentFor, pathIn, type Account } from './address.js';
import { ListEvidence } from './list-evidence.js';
import { entryIn } from './list-line.js';

type OnChild = (child: ListedEntry) => void;

const MOST_LINE_BYTES = 16_384;
/** The replies to a command that the server does not have. */
const UNKNOWN_COMMAND: ReadonlySet<number> = new Set([500, 501, 502, 504]);

export interface FtpListingParts {
  core: EngineCore;
  url: URL;
  account: Account;
  options: WalkOptions;
  locate(url: string): Endpoint;
}

/** A folder on an FTP server. It is listed over one login, since servers allow few and the files need the others. */
export class FtpListing implements Listing, FolderReader {
  readonly concurrency = 1;
  readonly #parts: FtpListingParts;
  readonly #walker: Walker;
  readonly #root: string;
  readonly #base: string;
  readonly #turns = new PQueue({ concurrency: 1 });
  #session: FtpSession | undefined;
  /** The folder of the login, as the server names it. */
  #home = '';
  /** From the one that has worked on. `-a` shows the names that begin with a dot. */
  #listCommands = ['MLSD', 'LIST -a', 'LIST'];
  #hasDates = true;
  #isWalking = false;

  constructor(parts: FtpListingParts) {
    this.#parts = parts;
    this.#walker = new Walker(this, parts.options);
    this.#root = pathIn(parts.url);
    this.#base = new URL('/', parts.url).href;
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
    return this.#base + encodePath(joinPath(this.#root, path)).replace(/^\/+/, '%2F');
  }

  locate({ path }: FileEntry): Endpoint {
    return this.#parts.locate(this.urlOf(path));
  }

  close(): void {
    this.#session?.close();
  }

  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    const { core, account } = this.#parts;
    return withRetries(core, { route: account.route, label: this.labelOf(path) }, signal, (stop) =>
      this.#use(stop, (session) => this.#read(session, this.#absolute(path), onChild)),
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
    return { kind: 'file', path: '', size, modifiedMs: await this.#dateOf(session, argument) };
  }

  async #dateOf(session: FtpSession, argument: string): Promise<number | undefined> {
    if (!this.#hasDates) return undefined;
    const reply = await session.command(`MDTM ${argument}`);
    this.#hasDates = reply.code !== 500 && reply.code !== 502;
    return modifiedMsIn(reply);
  }

  async #read(session: FtpSession, folder: string, onChild: OnChild): Promise<Reading> {
    // Servers take the argument of LIST for a pattern, so it gets none.
    const found = await this.#enter(session, folder);
    if (found.kind === 'file') return found;
    const needsAsking = (entry: ListedEntry): boolean =>
      entry.kind === 'link'
        ? entry.target === '' || this.#parts.options.links === 'follow'
        : entry.kind === 'file' && entry.modifiedMs === undefined;
    const vague: ListedEntry[] = [];
    const completeness = await this.#list(session, folder, (entry) => {
      if (!needsAsking(entry)) onChild(entry);
      else if (vague.push(entry) > LIMITS.entriesInFolder)
        throw tooLarge(`it has more than ${LIMITS.entriesInFolder} entries`);
    });
    for (const entry of vague) onChild(await this.#askAbout(session, folder, entry));
    return { kind: 'folder', completeness };
  }

  /** LIST has no exact times, and does not say what a link leads to. */
  async #askAbout(session: FtpSession, folder: string, entry: ListedEntry): Promise<ListedEntry> {
    const { path } = entry;
    try {
      const argument = folder.replace(/\/$/, '') + argumentFor(`/${path}`);
      if (entry.kind === 'file') return { ...entry, modifiedMs: await this.#dateOf(session, argument) };
      return { ...(await this.#enter(session, argument)), path };
    } catch (thrown) {
      const { retryable, message } = asBlockhaulError(thrown);
      if (retryable) throw thrown;
      return { kind: 'error', path, message };
    }
  }

  async #list(session: FtpSession, folder: string, onEntry: OnChild): Promise<Completeness> {
    let evidence: ListEvidence;
    let rest = '';
    let length = 0;
    const take = (text: string): void => {
      if ((length += text.length) > LIMITS.folderBytes)
        throw tooLarge(`its listing is over ${formatBytes(LIMITS.folderBytes)}`);
      const lines = (rest + text).split(/\r?\n/);
      rest = lines.pop()!;
      if (rest.length > MOST_LINE_BYTES) throw protocolError('a listing that is not made of lines');
      for (const line of lines) {
        const entry = entryIn(line);
        evidence.noteLine(line, entry);
        if (entry) onEntry(entry);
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
        evidence = new ListEvidence(command);
        const { message } = await session.receive(command, { onStart() {}, onData });
        // Nothing, not even `.`, is what a server finds that looks for a file named `-a`.
        if (length === 0 && command === 'LIST -a') continue;
        if (length > 0 || command === 'MLSD') this.#listCommands = commands.slice(index);
        take('\n');
        const { completeness, failure } = evidence.conclude(message, folder);
        if (failure) onEntry({ kind: 'error', path: '', message: failure });
        return completeness;
      } catch (error) {
        // Others refuse that name, so any lasting refusal counts.
        const isRefused = error instanceof FtpRefusal && !error.retryable && length === 0;
        if (!isRefused || index === commands.length - 1) throw error;
      }
    }
  }
}
