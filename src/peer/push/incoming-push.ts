import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import path from 'node:path';
import { asBlockhaulError, BlockhaulError, type Failure } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import { EngineCore } from '../../engine/core.js';
import type { EngineOptions } from '../../engine/options.js';
import { type ClientSettings, PeerClient } from '../client/client.js';
import { list } from '../client/questions.js';
import { PIPELINE_DEPTH } from '../client/remote.js';
import type { Friend } from '../identity/friend.js';
import { Reception } from '../receive/reception.js';
import { Target } from '../receive/target.js';
import type { GetOptions, TreeResult } from '../receive/types.js';
import { jsonLine } from '../wire/lines.js';
import type { Entry } from '../wire/listing.js';
import { OUR_VERSIONS, PROTOCOL_HEADER, protocolError } from '../wire/protocol.js';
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
    const route = { key: name, host: name, port: 0, pipelineDepth: PIPELINE_DEPTH, dial: this.#dial };
    const client = new PeerClient({ name, route, whenForbidden: `${name} withdrew its offer.` }, settings.client);
    // Sockets cannot change threads, and those of one push are no use to another.
    const core = new EngineCore({ ...settings.engine, threads: 0, proxy: false, netrcFile: false });
    const options: GetOptions = {
      overwrite: this.offer.overwrite,
      signal: this.#stop.signal,
      onFile: (outcome) => this.#report(reportOf(outcome, this.#describe)),
      onProgress: (progress) => this.#report({ kind: 'progress', ...progress }),
    };
    const reception = new Reception({ core, client, fileId: '', options });
    let failure: BlockhaulError | undefined;
    try {
      const target = new Target(this.offer.dir, this.offer.overwrite, settings.secrets);
      const entries = this.#asOffered(list(core, client, '', Infinity, reception.signal), settings.pushBytes);
      return await reception.tree(entries, { target, name: '', outerLevels: 1 });
    } catch (error) {
      throw (failure = asBlockhaulError(this.#stop.signal.reason ?? error));
    } finally {
      reception.close();
      client.close();
      await core.close();
      this.#response.end(jsonLine({ kind: 'end', error: failure && this.#describe(failure) }));
    }
  }

  /** The application agreed to the names of the offer, and to no others. */
  async *#asOffered(entries: AsyncIterable<Entry>, mostBytes: number): AsyncGenerator<Entry> {
    const names = new Set(this.offer.names);
    let bytes = 0;
    for await (const entry of entries) {
      if (entry.path === '' ? entry.kind !== 'folder' : !names.has(entry.path.split('/', 1)[0] ?? '')) {
        throw protocolError(this.offer.friend.name, `it lists "${entry.path}", which it did not offer`);
      }
      if (entry.kind === 'file' && (bytes += entry.size) > mostBytes) {
        throw new BlockhaulError('LIMIT_EXCEEDED', `The inbox takes at most ${formatBytes(mostBytes)} in one push.`);
      }
      yield entry;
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
  readonly #describe = ({ code, message }: BlockhaulError): Omit<Failure, 'retryable'> => ({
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
