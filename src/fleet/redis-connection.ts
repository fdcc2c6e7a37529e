import { setMaxListeners } from 'node:events';
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import type * as Bull from 'bullmq';
import type { Redis } from 'ioredis';
import { BlockhaulError, invalidInput, messageOf, systemCode } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import { bareHost } from '../common/url.js';
import { watchForSilence } from './silence-watch.js';
import type { QueueOptions } from './types.js';

export const KEY_PREFIX = 'blockhaul';
const CONNECT_MS = 4000;
/** How long anything but a worker waits for an answer, which covers a restart of Redis. */
const TIMEOUT_MS = 30_000;
/** What a server answers that has stopped being the primary. Its address may lead to the new one by now. */
const DEMOTED = /\b(?:READONLY|MASTERDOWN|UNBLOCKED)\b/;
const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ENOTFOUND: 'the host name was not found',
  ETIMEDOUT: 'it does not answer',
};

/** Both are CommonJS, which `import()` would scan for exports first, at a cost to every worker's start. */
function loadPackages(): [typeof Bull, { Redis: typeof Redis }] {
  const require = createRequire(import.meta.url);
  try {
    return [require('bullmq') as typeof Bull, require('ioredis') as { Redis: typeof Redis }];
  } catch (error) {
    if (!systemCode(error)?.endsWith('MODULE_NOT_FOUND')) throw error;
    throw invalidInput(
      'Queues need two optional packages. Install them beside Blockhaul: npm install bullmq@6 ioredis@6 (add -g if Blockhaul is installed globally).',
    );
  }
}

function check(redis: string, name: string): void {
  if (!/^rediss?:\/\/[^/]/.test(redis) || !URL.canParse(redis) || !/^\/?\d*$/.test(new URL(redis).pathname)) {
    throw invalidInput(
      'The address of Redis is not understood. Write redis://[:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS.',
    );
  }
  if (!/^[\w.-]{1,100}$/.test(name)) {
    throw invalidInput(`"${name}" cannot name a queue. Use up to 100 letters, digits, ".", "_" and "-".`);
  }
}

/** Whether Redis itself answered with this error. */
export const isRefusal = (error: unknown): boolean => error instanceof Error && error.name === 'ReplyError';

/** The connection to one queue in Redis. Once made, it comes back by itself. */
export class RedisConnection {
  readonly bull: typeof Bull;
  readonly redis: Redis;
  readonly name: string;
  readonly address: string;
  readonly #closing = new AbortController();
  #queue: Bull.Queue | undefined;
  #lastError: unknown;

  private constructor(bull: typeof Bull, Client: typeof Redis, url: string, name: string) {
    setMaxListeners(0, this.closed);
    this.bull = bull;
    this.name = name;
    this.address = maskUrl(url);
    const address = new URL(url);
    const host = bareHost(address);
    this.redis = new Client(url, {
      // Hosted services route by SNI, which ioredis does not send by itself.
      ...(address.protocol === 'rediss:' && !isIP(host) && { tls: { servername: host } }),
      reconnectOnError: ({ message }) => DEMOTED.test(message),
      lazyConnect: true,
      connectTimeout: CONNECT_MS,
      disconnectTimeout: 100,
      maxRetriesPerRequest: null,
      retryStrategy: (attempt) => (this.#queue && !this.closed.aborted ? Math.min(100 * attempt, 1000) : null),
    });
    this.redis.on('error', (error) => (this.#lastError = error));
    watchForSilence(this.redis, this.closed);
  }

  static async open({ redis, name = 'default', signal }: QueueOptions): Promise<RedisConnection> {
    check(redis, name);
    const [bull, { Redis: Client }] = loadPackages();
    const link = new RedisConnection(bull, Client, redis, name);
    const close = (): void => link.close();
    signal?.addEventListener('abort', close);
    if (signal?.aborted) close();
    try {
      await link.ask(() => link.#connect(), CONNECT_MS);
    } catch (error) {
      close();
      throw error;
    } finally {
      signal?.removeEventListener('abort', close);
    }
    return link;
  }

  get queue(): Bull.Queue {
    return (this.#queue ??= new this.bull.Queue(this.name, { connection: this.redis, prefix: KEY_PREFIX }).on(
      'error',
      () => {},
    ));
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** A key of our own, beside those of BullMQ. */
  key(name: string): string {
    return `${KEY_PREFIX}:${this.name}:fleet-${name}`;
  }

  /** Runs commands with a time limit, and explains their failure. */
  ask<Answer>(commands: () => Promise<Answer>, limitMs = TIMEOUT_MS): Promise<Answer> {
    const { closed } = this;
    const cancelled = (): BlockhaulError => new BlockhaulError('CANCELLED', `The queue ${this.name} is closed.`);
    if (closed.aborted) return Promise.reject(cancelled());
    const settled = new AbortController();
    let timer: NodeJS.Timeout;
    return new Promise<Answer>((resolve, reject) => {
      closed.addEventListener('abort', () => reject(cancelled()), { signal: settled.signal });
      timer = setTimeout(() => reject(this.#explain({ code: 'ETIMEDOUT' })), limitMs);
      commands().then(resolve, (error: unknown) => reject(this.#explain(error)));
    }).finally(() => {
      clearTimeout(timer);
      settled.abort();
    });
  }

  close(): void {
    this.#closing.abort();
    this.#queue?.close().catch(() => {});
    this.redis.disconnect();
  }

  async #connect(): Promise<void> {
    // What `connect` rejects with only says that the connection closed.
    await this.redis.connect().catch((error: unknown) => Promise.reject(this.#lastError ?? error));
    if (this.#lastError) throw this.#lastError;
    await this.queue.waitUntilReady();
  }

  #explain(error: unknown): BlockhaulError {
    if (error instanceof BlockhaulError) return error;
    const said = messageOf(error).replace(/\.$/, '');
    if (/^(?:NOAUTH|WRONGPASS|NOPERM)/.test(said)) {
      return new BlockhaulError(
        'REFUSED',
        `Redis at ${this.address} refused the login. Check the password in its URL.`,
      );
    }
    if (isRefusal(error)) {
      return new BlockhaulError('SERVER_ERROR', `Redis at ${this.address} answered: ${said}.`);
    }
    if (/CERT|SELF_SIGNED|UNABLE_TO_/.test(systemCode(error) ?? '')) {
      const advice = "Check its host name, or name its authority's certificate in NODE_EXTRA_CA_CERTS";
      return new BlockhaulError('UNTRUSTED', `Redis at ${this.address} is not trusted: ${said}. ${advice}.`);
    }
    const cause = CAUSES[systemCode(error) ?? ''] ?? said;
    return new BlockhaulError(
      'NETWORK',
      `Cannot reach Redis at ${this.address}: ${cause}. Start it, or check the address.`,
    );
  }
}
