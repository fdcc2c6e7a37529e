import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import path from 'node:path';
import { createCore } from '../../api/engine.js';
import { asBlockhaulError, BlockhaulError, type Failure } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import { EngineCore } from '../../engine/core.js';
import type { EngineOptions } from '../../engine/options.js';
import type { ListedEntry, Listing, Source } from '../../engine/source.js';
import type { Route } from '../../net/route.js';
import { nameIn, PeerSource } from '../../sources/peer/source.js';
import type { ClientSettings } from '../client/client.js';
import { PIPELINE_DEPTH } from '../client/remote.js';
import type { Friend } from '../identity/friend.js';
import { pull } from '../pull.js';
import type { TreeResult } from '../results.js';
import { jsonLine } from '../wire/lines.js';
import { OUR_VERSIONS, peerFault, PROTOCOL_HEADER } from '../wire/protocol.js';
import { reportOf } from './reports.js';

/** Reports that a sender may leave unread. */
const MOST_UNSENT_BYTES = 32 * MiB;

export interface InboxSettings {
  engine: EngineOptions;
  client: ClientSettings;
  secrets: readonly string[];
  pushBytes: number;
}

export interface AcceptedOffer {
  friend: Friend;
  names: readonly string[];
  dir: string;
  overwrite: boolean;
}

/** The receiving end of one push: a pull, over connections that the sender opens when it is asked to. */
export class IncomingPush {
  readonly offer: AcceptedOffer;
  readonly done: Promise<TreeResult>;
  readonly #response: ServerResponse;
  readonly #stop = new AbortController();
  readonly #dials = new Set<(socket: Socket) => void>();

  constructor(
    token: string,
    offer: AcceptedOffer,
    response: ServerResponse,
    settings: InboxSettings,
    after: Promise<unknown>,
  ) {
    this.offer = offer;
    this.#response = response;
    response.writeHead(200, { 'content-type': 'application/jsonl', [PROTOCOL_HEADER]: OUR_VERSIONS });
    this.#report({ kind: 'accepted', push: token });
    const lost = (): void =>
      this.stop(new BlockhaulError('NETWORK', `${offer.friend.name} went away. Sending again resumes.`));
    response.once('close', lost);
    if (response.req.socket.destroyed) lost();
    this.done = after.then(() => this.#run(settings));
  }

  stop(reason: BlockhaulError): void {
    this.#stop.abort(reason);
  }

  /** Takes a connection that the sender opened. */
  connected(socket: Socket): void {
    const [dial] = this.#dials;
    if (dial) dial(socket);
    else socket.destroy();
  }

  async #run(settings: InboxSettings): Promise<TreeResult> {
    const { name } = this.offer.friend;
    const route: Route = {
      key: name,
      transport: 'http',
      host: name,
      port: 0,
      pipelineDepth: PIPELINE_DEPTH,
      dial: this.#dial,
    };
    const location = { remote: { name, route, whenForbidden: `${name} withdrew its offer.` }, fileId: '' };
    const peer = (core: EngineCore): Source => {
      const source = new PeerSource({ ...settings, core, directory: { locate: async () => location } });
      const open = async (url: string): Promise<Listing> => {
        const listing = await source.open(url);
        const entries: Listing['entries'] = (depth, signal) =>
          this.#asOffered(listing.entries(depth, signal), settings.pushBytes);
        return { ...listing, entries, outerLevels: 1 };
      };
      return { locate: (url) => source.locate(url), lister: { nameOf: nameIn, open }, close: () => source.close() };
    };
    // Sockets cannot change threads, and those of one push are no use to another.
    const core = createCore({ ...settings.engine, threads: 0, proxy: false, netrcFile: false }, { 'peer:': peer });
    let failure: BlockhaulError | undefined;
    try {
      const {
        kind: _,
        path: __,
        ...result
      } = await pull(core, 'peer://sender/', {
        dir: this.offer.dir,
        overwrite: this.offer.overwrite,
        signal: this.#stop.signal,
        onFile: (outcome) => this.#report(reportOf(outcome, this.#describe)),
        onProgress: (progress) => this.#report({ kind: 'progress', ...progress }),
      });
      return result;
    } catch (error) {
      throw (failure = asBlockhaulError(this.#stop.signal.reason ?? error));
    } finally {
      await core.close();
      this.#response.end(jsonLine({ kind: 'end', error: failure && this.#describe(failure) }));
    }
  }

  /** The application agreed to the names of the offer, and to no others. */
  async *#asOffered(groups: AsyncIterable<ListedEntry[]>, mostBytes: number): AsyncGenerator<ListedEntry[]> {
    const names = new Set(this.offer.names);
    let bytes = 0;
    for await (const entries of groups) {
      for (const entry of entries) {
        if (entry.path === '' ? entry.kind !== 'folder' : !names.has(entry.path.split('/', 1)[0] ?? '')) {
          throw peerFault(this.offer.friend.name, `it lists "${entry.path}", which it did not offer`);
        }
        if (entry.kind === 'file' && (bytes += entry.size!) > mostBytes) {
          throw new BlockhaulError('LIMIT_EXCEEDED', `The inbox takes at most ${formatBytes(mostBytes)} in one push.`);
        }
      }
      yield entries;
    }
  }

  readonly #dial = (signal: AbortSignal): Promise<Socket> =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const giveUp = (): void => {
        this.#dials.delete(take);
        reject(signal.reason);
      };
      const take = (socket: Socket): void => {
        this.#dials.delete(take);
        signal.removeEventListener('abort', giveUp);
        resolve(socket);
      };
      signal.addEventListener('abort', giveUp);
      this.#dials.add(take);
      this.#report({ kind: 'connect' });
    });

  /** The sender has no business knowing where the inbox is. */
  readonly #describe = ({ code, message }: BlockhaulError): Pick<Failure, 'code' | 'message'> => ({
    code,
    message: message
      .replaceAll(this.offer.dir + path.sep, '')
      .replaceAll(this.offer.dir, 'the inbox')
      .replace('Use --overwrite', 'Use --overwrite on both "send" and "serve"'),
  });

  #report(report: object): void {
    const response = this.#response;
    if (response.writableLength > MOST_UNSENT_BYTES) response.destroy();
    else if (!response.writableEnded) response.write(jsonLine(report));
  }
}
