import { EventEmitter, setMaxListeners } from 'node:events';
import fs from 'node:fs';
import type { Writable } from 'node:stream';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { createCore } from '../api/engine.js';
import { takeOptions, urlOf } from '../api/options.js';
import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { DownloadStream } from '../engine/core.js';
import type { StreamOptions } from '../engine/options.js';
import { describeFile } from '../engine/source-table.js';
import type { Source } from '../engine/source.js';
import { peerParts, PeerSource } from '../sources/peer/source.js';
import { Call } from './channel/call.js';
import { ChannelRegistry } from './channel/channel-registry.js';
import { dialChannel } from './channel/dial-channel.js';
import type { CallFrame } from './channel/frames.js';
import { Handlers, type Registration } from './channel/handlers.js';
import { checkName, fullNameOf, validate, type MessageType } from './channel/message-type.js';
import { OutgoingStream } from './channel/streams.js';
import type { Channel, MessageHandler, SendOptions, StreamHandler } from './channel/types.js';
import { PeerClient } from './client/client.js';
import { ping, type PingResult } from './client/requests.js';
import type { NodeContext } from './context.js';
import { FriendBook } from './identity/friend-book.js';
import type { Friend, FriendLookup } from './identity/friend.js';
import { homeFolder, secretsIn } from '../common/home-folder.js';
import { loadIdentity } from './identity/identity.js';
import type { Identity } from './identity/keys.js';
import {
  checkPositive,
  type Listening,
  type ListenOptions,
  type ListOptions,
  type NodeEvents,
  type NodeOptions,
} from './options.js';
import { pull } from './pull.js';
import type { PushOptions } from './push/types.js';
import type { GetOptions, GetResult, TreeResult } from './results.js';
import type { Entry } from './wire/listing.js';

const REQUEST_TIMEOUT_MS = 30_000;

type Schema = StandardSchemaV1;

/** Loads the node's key, or makes one. The node dials when asked to, and takes connections only after `listen()`. */
export async function createNode(given?: NodeOptions): Promise<PeerNode> {
  const options = takeOptions<NodeOptions>('createNode()', given);
  checkPositive({ deadAfterMs: options.deadAfterMs, idleMs: options.idleMs });
  const home = homeFolder(options.home);
  return new PeerNode(await loadIdentity(home), fs.realpathSync.native(home), options);
}

export class PeerNode extends EventEmitter<NodeEvents> {
  /** The fingerprint of this node's key, which friends need. */
  readonly id: string;
  readonly #identity: Identity;
  readonly #lookup: FriendLookup;
  readonly #context: NodeContext;
  readonly #source: PeerSource;
  readonly #handlers = new Handlers();
  readonly #channelRegistry: ChannelRegistry;
  readonly #closing = new AbortController();
  readonly #running = new Set<Promise<unknown>>();
  readonly #listeners = new Set<Listening>();
  #lastCallId = 0;

  /** @internal */
  constructor(identity: Identity, home: string, options: NodeOptions) {
    super();
    const { home: _, friends, deadAfterMs = 15_000, idleMs = 120_000, ...engine } = options;
    const closing = this.#closing.signal;
    setMaxListeners(0, closing);
    this.id = identity.id;
    this.#identity = identity;
    this.#lookup = friends ?? new FriendBook(home).find;
    const peer = (): Source => this.#source;
    const core = createCore(engine, { sources: { 'peer:': peer, 'peer+ticket:': peer }, secrets: secretsIn(home) });
    const context: NodeContext = { ...peerParts(core, home, identity, this.#lookup), closing };
    const { trace } = context.client;
    context.client.onRetry = (name, error) => this.emit('retry', { peer: name, error });
    this.#source = new PeerSource(context);
    this.#context = context;
    this.#channelRegistry = new ChannelRegistry(
      {
        handlers: this.#handlers,
        deadAfterMs,
        idleMs,
        trace,
        findFriend: (name) => context.directory.friend(name),
        isFriend: async (id) => (await this.#lookup({ id })) !== undefined,
        dial: (friend) => dialChannel(context, friend),
        onOpened: (channel) => this.emit('channelOpened', { channel }),
        onClosed: (channel, end) => this.emit('channelClosed', { channel, ...end }),
      },
      closing,
    );
  }

  /** Takes connections from friends, on a thread of its own. */
  listen(options: ListenOptions = {}): Promise<Listening> {
    return this.#run(undefined, async () => {
      const { listen } = await import('./serve/listen.js');
      const context = this.#context;
      const parts = { context, identity: this.#identity, lookup: this.#lookup, channelRegistry: this.#channelRegistry };
      const listening = await listen(
        { ...parts, events: this, onTrace: context.core.onTrace },
        takeOptions('node.listen()', options),
      );
      this.#listeners.add(listening);
      return listening;
    });
  }

  /**
   * Fetches `peer://NAME/PATH` or a ticket, be it a file or a folder; or a web URL that has peers as mirrors.
   * A file that fails rejects. A folder resolves with its `failures`, and rejects only if nothing can go on.
   */
  async get(url: string, given?: GetOptions): Promise<GetResult> {
    const options = takeOptions<GetOptions>('node.get()', given);
    return this.#run(options.signal, (signal) => pull(this.#context.core, urlOf(url), { ...options, signal }));
  }

  /** One file's bytes in order, fetched in parallel. */
  async stream(url: string, given?: StreamOptions): Promise<DownloadStream> {
    const options = takeOptions<StreamOptions>('node.stream()', given);
    return this.#run(options.signal, async (signal) => {
      const { core } = this.#context;
      return core.stream(await describeFile(core.sources, url, options, signal), options);
    });
  }

  /** The file or folder itself, with an empty `path`, and then what is in it. */
  async *list(url: string, given?: ListOptions): AsyncIterable<Entry> {
    const { recursive, signal } = takeOptions<ListOptions>('node.list()', given);
    const listing = await this.#source.open(url);
    try {
      for await (const entries of listing.entries(recursive ? Infinity : 1, this.#untilClosed(signal)))
        yield* entries as Entry[];
    } finally {
      listing.close();
    }
  }

  /** Sends files and folders to a friend's inbox. Everything that is not among the `failures` is whole and verified there. */
  async push(to: string, paths: readonly string[], given?: PushOptions): Promise<TreeResult> {
    const options = takeOptions<PushOptions>('node.push()', given);
    return this.#run(options.signal, async (signal) => {
      const { push } = await import('./push/push.js');
      return push(this.#context, to, paths, { ...options, signal });
    });
  }

  /** Tries once, without retries. It takes a friend's name, or a friend who need not be stored yet. */
  ping(to: string | Friend, options: { signal?: AbortSignal } = {}): Promise<PingResult> {
    return this.#run(options.signal, async (signal) => {
      const { directory, client: settings } = this.#context;
      const client = new PeerClient(
        directory.reach(typeof to === 'string' ? await directory.friend(to) : to),
        settings,
      );
      return ping(client, signal).finally(() => client.close());
    });
  }

  /** Handles one type of message, until the returned function is called. */
  handle<Body extends Schema, Reply extends Schema | undefined>(
    type: MessageType<Body, Reply>,
    handler: NoInfer<MessageHandler<Body, Reply>>,
  ): () => void {
    return this.#handlers.addMessage({ type, handler } as Registration);
  }

  /** Resolves once the friend's handler has finished with the message, and otherwise rejects. */
  async send<Body extends Schema>(
    to: string | Channel,
    type: MessageType<Body>,
    body: StandardSchemaV1.InferInput<Body>,
    options: SendOptions = {},
  ): Promise<void> {
    await this.#call(to, this.#messageFrame('message', type, body), options).answer;
  }

  /** Resolves with the reply of the friend's handler. */
  async request<Body extends Schema, Reply extends Schema>(
    to: string | Channel,
    type: MessageType<Body, Reply>,
    body: StandardSchemaV1.InferInput<Body>,
    { timeoutMs = REQUEST_TIMEOUT_MS, signal }: SendOptions = {},
  ): Promise<StandardSchemaV1.InferOutput<Reply>> {
    const name = fullNameOf(type);
    if (!type.reply) throw new BlockhaulError('INVALID_INPUT', `${name} has no reply schema. Use send().`);
    const reply = await this.#call(to, this.#messageFrame('request', type, body), { timeoutMs, signal }).answer;
    const checked = await validate(type.reply, reply);
    if ('value' in checked) return checked.value;
    throw new BlockhaulError('PROTOCOL', `The reply to ${name} is invalid (${checked.fault}).`, { retryable: false });
  }

  /** Handles byte streams of one name, such as `com.example/audio`, until the returned function is called. */
  handleStream(name: string, handler: StreamHandler): () => void {
    return this.#handlers.addStream(name, handler);
  }

  /** Resolves once the friend's handler has the stream. It finishes when that handler has read all of it. */
  async openStream(to: string | Channel, name: string, options: SendOptions = {}): Promise<Writable> {
    checkName(name);
    const stream = new OutgoingStream(this.#call(to, { kind: 'stream', id: ++this.#lastCallId, name }, options));
    await stream.accepted;
    return stream;
  }

  /** Opens a channel before the first send, so that a friend who cannot dial this node can still reach it. */
  connect(name: string): Promise<Channel> {
    return this.#channelRegistry.connect(name);
  }

  /** The open channels. */
  get channels(): Channel[] {
    return [...this.#channelRegistry.channels];
  }

  /** Stops listening, closes channels and cancels transfers, which keep what has arrived. */
  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.allSettled(this.#running);
    await Promise.all([...this.#listeners].map((listening) => listening.close()));
    await this.#context.core.close();
    this.#source.close();
  }

  #messageFrame(kind: 'message' | 'request', type: MessageType, body: unknown): CallFrame {
    return { kind, id: ++this.#lastCallId, type: fullNameOf(type), version: type.version, body };
  }

  #call(to: string | Channel, frame: CallFrame, options: SendOptions): Call {
    checkPositive({ timeoutMs: options.timeoutMs });
    const call = new Call(typeof to === 'string' ? to : to.friend.name, frame, options);
    if (!call.isSettled) this.#channelRegistry.carry(to, call);
    return call;
  }

  #untilClosed(signal: AbortSignal | undefined): AbortSignal {
    return signal ? AbortSignal.any([signal, this.#closing.signal]) : this.#closing.signal;
  }

  /** Runs work that `close()` stops and waits for. */
  async #run<T>(signal: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.#closing.signal.aborted) throw new BlockhaulError('CANCELLED', 'The node is closed.');
    const running = work(this.#untilClosed(signal));
    this.#running.add(running);
    try {
      return await running;
    } catch (error) {
      throw asBlockhaulError(error);
    } finally {
      this.#running.delete(running);
    }
  }
}
