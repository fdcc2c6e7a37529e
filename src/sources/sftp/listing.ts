import { BlockhaulError, fromFailure, protocolError, toFailure } from '../../common/errors.js';
import { fromNative, joinPath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import {
  COMPLETE,
  type Completeness,
  type Endpoint,
  type FileEntry,
  type ListedEntry,
  type Listing,
} from '../../engine/source.js';
import { kindOf, REPLY, REQUEST, STATUS, type Attributes, type Reply } from '../../sftp/packets.js';
import { isEndOfFile, SftpRefusal } from '../../sftp/refusal.js';
import { IGNORED, pathField, type SftpSession } from '../../sftp/session.js';
import {
  BUT_FOR_DOTS,
  notAFile,
  readWithRetries,
  Walker,
  type FolderReader,
  type OnChild,
  type Reading,
  type WalkOptions,
} from '../folder/walk.js';
import { ListingBudget } from '../listing-budget.js';
import { cannot } from '../retries.js';
import type { Account } from './account.js';
import { formatSftpUrl, withWildcardAdvice } from './address.js';
import { SftpEndpoint } from './endpoint.js';

/** OpenSSH gives 100 names for each request. Most folders need one, and another to meet their end. */
const READS_AT_ONCE = { first: 2, most: 64 };
const PERMISSIONS = 0o7777;

function entryOf(path: string, attributes: Attributes): ListedEntry {
  const { size, modifiedMs } = attributes;
  const mode = attributes.mode === undefined ? undefined : attributes.mode & PERMISSIONS;
  const kind = kindOf(attributes);
  if (kind === 'folder') return { kind, path, mode, modifiedMs };
  return kind === 'other' ? notAFile(path) : { kind: 'file', path, size, mode, modifiedMs };
}

const stat = async (session: SftpSession, path: string): Promise<Attributes> =>
  (await session.call(REQUEST.stat, [pathField(path)], REPLY.attrs)).attributes();

async function openFolder(session: SftpSession, path: string): Promise<Buffer> {
  try {
    return (await session.call(REQUEST.opendir, [pathField(path)], REPLY.handle)).bytes();
  } catch (error) {
    // A server that is out of handles says only that it failed.
    const mayPass = error instanceof SftpRefusal && error.reply === STATUS.failure;
    throw mayPass ? new BlockhaulError('PROTOCOL', error.message) : error;
  }
}

/** The replies to READDIR, until one says that there is no more. */
async function* repliesOf(session: SftpSession, handle: Buffer): AsyncGenerator<Reply> {
  const read = (): Promise<Reply | undefined> =>
    session
      .call(REQUEST.readdir, [handle], REPLY.name)
      .catch((error) => (isEndOfFile(error) ? undefined : Promise.reject(error)));
  for (let count = READS_AT_ONCE.first; ; count = Math.min(4 * count, READS_AT_ONCE.most)) {
    const replies = await Promise.all(Array.from({ length: count }, read));
    yield* replies.filter((reply) => reply !== undefined);
    if (replies.includes(undefined)) return;
  }
}

/** A folder on an SFTP server. Many of its folders are read at once, on the account's one session. */
export class SftpListing implements Listing, FolderReader {
  readonly concurrency = 32;
  readonly #core: EngineCore;
  readonly #account: Account;
  readonly #root: string;
  readonly #followsLinks: boolean;
  readonly #walker: Walker;

  constructor(core: EngineCore, account: Account, root: string, options: WalkOptions) {
    this.#core = core;
    this.#account = account;
    this.#root = root;
    this.#followsLinks = options.links === 'follow';
    this.#walker = new Walker(this, options);
  }

  entries(depth: number, signal: AbortSignal): AsyncGenerator<ListedEntry[]> {
    return this.#walker.entries(depth, signal);
  }

  completenessOf(folder: string): Completeness {
    return this.#walker.completenessOf(folder);
  }

  async stat(path: string, signal: AbortSignal): Promise<ListedEntry> {
    try {
      return entryOf(path, await this.#account.withSession(signal, (session) => stat(session, this.#at(path) || '.')));
    } catch (error) {
      throw cannot('read', this.labelOf(path), error);
    }
  }

  labelOf(path: string): string {
    return maskUrl(this.urlOf(path));
  }

  urlOf(path: string): string {
    return formatSftpUrl(this.#account, this.#at(path));
  }

  locate(listed: FileEntry): Endpoint {
    return new SftpEndpoint(this.#account, this.#at(listed.path), { listed });
  }

  close(): void {}

  reach(signal: AbortSignal): Promise<unknown> {
    return this.stat('', signal);
  }

  read(path: string, signal: AbortSignal, onChild: OnChild): Promise<Reading> {
    const errand = { reader: this, path, route: this.#account.route, takesPlace: false };
    return readWithRetries(this.#core, errand, signal, (stop) =>
      this.#account.withSession(stop, async (session) => {
        const folder = this.#at(path) || '.';
        const root = path === '' ? await this.#readRoot(session) : undefined;
        if (root?.kind === 'file' || root?.kind === 'error') return root;
        return { kind: 'folder', completeness: await this.#readFolder(session, folder, stop, onChild) };
      }),
    );
  }

  async #readRoot(session: SftpSession): Promise<ListedEntry> {
    try {
      return entryOf('', await stat(session, this.#root || '.'));
    } catch (error) {
      throw fromFailure(withWildcardAdvice(toFailure(error), this.#account, this.#root));
    }
  }

  #at(path: string): string {
    return this.#root === '/' ? `/${path}` : joinPath(this.#root, path);
  }

  async #readFolder(
    session: SftpSession,
    folder: string,
    signal: AbortSignal,
    onChild: OnChild,
  ): Promise<Completeness> {
    const handle = await openFolder(session, folder);
    const within = folder.replace(/\/?$/, '/');
    const budget = new ListingBudget();
    let showsDots = false;
    try {
      for await (const reply of repliesOf(session, handle)) {
        signal.throwIfAborted();
        const vague: [string, Attributes][] = [];
        const count = reply.uint32();
        if (count === 0) throw protocolError('a part of a listing without names');
        for (let index = 0; index < count; index++) {
          const [bytes, line, attributes] = [reply.bytes(), reply.bytes(), reply.attributes()];
          const name = fromNative(bytes);
          budget.noteBytes(bytes.length + line.length + 1);
          budget.noteEntry(name);
          showsDots ||= name.startsWith('.');
          if (name === '.' || name === '..') continue;
          if ((kindOf(attributes) ?? 'link') === 'link') vague.push([name, attributes]);
          else onChild(entryOf(name, attributes));
        }
        const asking = vague.map(([name, attributes]) => this.#askAbout(session, within, name, attributes));
        for (const entry of await Promise.all(asking)) onChild(entry);
      }
    } finally {
      session.send(REQUEST.close, [handle], IGNORED);
    }
    // OpenSSH leaves out each name that it cannot look at, so a folder that may be read but not entered seems empty.
    if (budget.entries === 0)
      await stat(session, `${within}.`).catch((error: unknown) => {
        if (!(error instanceof SftpRefusal) || error.reply === STATUS.denied) throw error;
      });
    return showsDots ? COMPLETE : BUT_FOR_DOTS;
  }

  /** For a link, and for a name whose kind the listing has left out. */
  async #askAbout(session: SftpSession, within: string, name: string, listed: Attributes): Promise<ListedEntry> {
    try {
      if (this.#followsLinks || kindOf(listed) !== 'link') return entryOf(name, await stat(session, within + name));
      const reply = await session.call(REQUEST.readlink, [pathField(within + name)], REPLY.name);
      const [, target] = [reply.uint32(), fromNative(reply.bytes())];
      return { kind: 'link', path: name, target, modifiedMs: listed.modifiedMs ?? Date.now() };
    } catch (error) {
      if (!(error instanceof SftpRefusal)) throw error;
      return { kind: 'error', path: name, message: error.answer };
    }
  }
}
