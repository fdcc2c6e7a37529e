import type { Socket } from 'node:net';
import path from 'node:path';
import { createCore } from '../../api/engine.js';
import type { TreeOptions } from '../../batch/options.js';
import { asBlockhaulError, BlockhaulError, type Failure } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import { MiB } from '../../common/units.js';
import type { EngineCore } from '../../engine/core.js';
import type { EngineOptions } from '../../engine/options.js';
import type { ListerOptions, Listing, Source } from '../../engine/source.js';
import type { Route } from '../../net/route.js';
import { nameIn, PeerSource } from '../../sources/peer/source.js';
import type { ClientSettings } from '../client/client.js';
import { PIPELINE_DEPTH } from '../client/remote.js';
import type { Friend } from '../identity/friend.js';
import { pull } from '../pull.js';
import type { TreeResult } from '../results.js';
import type { ServerResponse } from '../serve/respond.js';
import { jsonLine } from '../wire/lines.js';
import { offeredListing } from './offered-listing.js';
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
  /** The folder in `dir` that takes the names: the friend's own, then the one that it asked for. */
  into: string;
  options: TreeOptions & { overwrite: boolean; backupDir: string | undefined };
}

/** The receiving end of one push: a pull, over connections that the sender opens when it is asked to. */
export class IncomingPush {
  readonly offer: AcceptedOffer;
  readonly done: Promise<TreeResult>;
  readonly #response: ServerResponse;
  readonly #stop = new AbortController();
  #hasEnded = false;
  #unsent = '';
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
    response.beginLines();
    this.#report({ kind: 'accepted', push: token });
    const lost = (): void =>
      this.stop(new BlockhaulError('NETWORK', `${offer.friend.name} went away. Sending again resumes.`));
    response.socket.once('close', lost);
    if (response.socket.destroyed) lost();
    this.done = after.then(() => this.#run(settings)).finally(() => response.socket.off('close', lost));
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
      const terms = { ...this.offer, sender: name, mostBytes: settings.pushBytes };
      const open = async (url: string, options: ListerOptions): Promise<Listing> =>
        offeredListing(await source.open(url, options), terms);
      return { locate: (url) => source.locate(url), lister: { nameOf: nameIn, open }, close: () => source.close() };
    };
    // Sockets cannot change threads, and those of one push are no use to another.
    const core = createCore(
      { ...settings.engine, threads: 0, proxy: false, netrcFile: false },
      { sources: { 'peer:': peer }, secrets: settings.secrets },
    );
    let failure: BlockhaulError | undefined;
    try {
      const {
        kind: _,
        path: __,
        ...result
      } = await pull(core, 'peer://sender/', {
        dir: this.offer.dir,
        ...this.offer.options,
        signal: this.#stop.signal,
        onFile: (outcome) =>
          this.#report(reportOf({ ...outcome, path: this.#forSender(outcome.path) }, this.#describe)),
        onDelete: (deletion) => {
          const relative = path.relative(this.offer.dir, deletion.path).replaceAll(path.sep, '/');
          this.#report({ kind: 'deleted', ...deletion, path: encodePath(this.#forSender(relative)) });
        },
        // Only a sender that asks to delete knows this kind.
        onWarning: (message) =>
          this.offer.options.delete && this.#report({ kind: 'warning', message: this.#withoutPlaces(message) }),
        onProgress: (progress) => this.#report({ kind: 'progress', ...progress }),
      });
      return result;
    } catch (error) {
      throw (failure = asBlockhaulError(this.#stop.signal.reason ?? error));
    } finally {
      await core.close();
      this.#hasEnded = true;
      this.#response.endLines(this.#unsent + jsonLine({ kind: 'end', error: failure && this.#describe(failure) }));
    }
  }

  /** A friend's own folder is the inbox to it. */
  #forSender(relative: string): string {
    const own = this.offer.friend.limits?.folder;
    return own ? relative.slice(own.length + 1) : relative;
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

  readonly #describe = ({ code, message }: BlockhaulError): Pick<Failure, 'code' | 'message'> => ({
    code,
    message: this.#withoutPlaces(message).replace('Use --overwrite', 'Use --overwrite on both "send" and "serve"'),
  });

  /** The sender has no business knowing where the inbox is. */
  #withoutPlaces(message: string): string {
    const { dir, options } = this.offer;
    const text = options.backupDir ? message.replaceAll(options.backupDir, 'the backup folder') : message;
    return text.replaceAll(dir + path.sep, '').replaceAll(dir, 'the inbox');
  }

  /** The reports of one turn share a chunk. */
  #report(report: object): void {
    if (this.#unsent === '') setImmediate(this.#send);
    this.#unsent += jsonLine(report);
  }

  readonly #send = (): void => {
    const response = this.#response;
    if (response.outflow.unsentBytes > MOST_UNSENT_BYTES) response.socket.destroy();
    else if (!this.#hasEnded) response.lines(this.#unsent);
    this.#unsent = '';
  };
}
