import http, { type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { BlockhaulError, cancelled } from '../../common/errors.js';
import { formatDuration } from '../../common/text.js';
import { KiB } from '../../common/units.js';
import type { EngineCore } from '../../engine/core.js';
import { KEEP_IDLE_MS } from '../../engine/hosts/hosts.js';
import { dial } from '../../net/dial.js';
import { formatAddress } from '../identity/address.js';
import { agreeOnVersion, OUR_VERSIONS, PROTOCOL_HEADER, versionMismatch } from '../wire/protocol.js';
import type { Tracer } from '../wire/trace.js';
import { connectionLost, turnedDown, unreachable } from './explain.js';
import type { Remote } from './remote.js';

const MOST_SMALL_BODY_BYTES = 64 * KiB;

export interface ClientSettings {
  timeoutMs: number;
  connections: number;
  trace?: Tracer | undefined;
  onRetry?: (peer: string, error: BlockhaulError) => void;
}

export interface PeerRequest {
  target: string;
  /** Begins the message of a refusal. */
  subject: string;
  headers?: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  json?: object;
  /** The protocol to switch to. The answer's `socket` is then the caller's. */
  upgrade?: string;
  signal?: AbortSignal | undefined;
}

/** Asks another node everything but file bytes, which are the engine's business. */
export class PeerClient {
  readonly remote: Remote;
  readonly #settings: ClientSettings;
  readonly #agent: http.Agent;
  readonly #dialling = new Set<AbortController>();

  constructor(remote: Remote, settings: ClientSettings) {
    this.remote = remote;
    this.#settings = settings;
    // A listing may hold one connection for long, and must not starve the questions that its files raise.
    const maxSockets = 1 + Math.ceil(settings.connections / 2);
    // The agent's timeout closes only sockets that are idle.
    this.#agent = new http.Agent({ keepAlive: true, maxSockets, timeout: KEEP_IDLE_MS });
    Object.assign(this.#agent, {
      createConnection: (_: unknown, done: (error: unknown, socket?: Socket) => void): void =>
        void this.#dial().then((socket) => done(null, socket), done),
    });
  }

  /** Resolves with an answer of status 200, or 101 for an upgrade. */
  async ask(peerRequest: PeerRequest): Promise<IncomingMessage> {
    const { remote } = this;
    const { trace } = this.#settings;
    trace?.('request', { peer: remote.name, target: peerRequest.target });
    const answer = await this.#send(peerRequest);
    trace?.('answer', { peer: remote.name, target: peerRequest.target, status: answer.statusCode });
    const versions = answer.headers[PROTOCOL_HEADER];
    if (agreeOnVersion(versions) === undefined) {
      answer.socket.destroy();
      throw versionMismatch(remote.name, versions, 'this node');
    }
    if (answer.statusCode === (peerRequest.upgrade ? 101 : 200)) return answer;
    const body = await this.read(answer).catch(() => '');
    throw turnedDown(remote, peerRequest.subject, answer, body.toString());
  }

  /** Runs an attempt through the connection queue that the peer's files use, and again while that can help. */
  async withRetries<T>(
    core: EngineCore,
    signal: AbortSignal,
    attempt: () => Promise<T>,
    waitsOutOutage = true,
  ): Promise<T> {
    const onRetry = (error: BlockhaulError): void => this.#settings.onRetry?.(this.remote.name, error);
    try {
      return await core.withRetries(this.remote.route, signal, attempt, { onRetry, waitsOutOutage });
    } catch (error) {
      throw signal.aborted ? cancelled() : error;
    }
  }

  /** The body. Silence counts only while the caller is waiting, not while it is busy. */
  async *chunks(answer: IncomingMessage): AsyncGenerator<Buffer> {
    const watch = (): NodeJS.Timeout => setTimeout(() => answer.destroy(this.#silence()), this.#settings.timeoutMs);
    let timer = watch();
    try {
      for await (const chunk of answer) {
        clearTimeout(timer);
        yield chunk as Buffer;
        timer = watch();
      }
    } catch (error) {
      throw connectionLost(this.remote, error);
    } finally {
      clearTimeout(timer);
    }
  }

  async read(answer: IncomingMessage, mostBytes = MOST_SMALL_BODY_BYTES): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of this.chunks(answer)) {
      if ((length += chunk.length) > mostBytes) {
        throw new BlockhaulError(
          'LIMIT_EXCEEDED',
          `${this.remote.name} sent an answer of more than ${mostBytes} bytes.`,
        );
      }
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  }

  close(): void {
    for (const attempt of this.#dialling) attempt.abort(cancelled());
    this.#agent.destroy();
  }

  #silence(): BlockhaulError {
    const wait = formatDuration(this.#settings.timeoutMs / 1000);
    return new BlockhaulError('TIMEOUT', `${this.remote.name} was silent for ${wait}.`);
  }

  async #dial(): Promise<Socket> {
    const attempt = new AbortController();
    const { timeoutMs } = this.#settings;
    const timer = setTimeout(() => {
      attempt.abort(new BlockhaulError('TIMEOUT', `no answer within ${formatDuration(timeoutMs / 1000)}`));
    }, timeoutMs);
    this.#dialling.add(attempt);
    try {
      return await dial(this.remote.route, attempt.signal);
    } catch (error) {
      throw unreachable(this.remote, attempt.signal.reason ?? error);
    } finally {
      clearTimeout(timer);
      this.#dialling.delete(attempt);
    }
  }

  #send({ target, headers, json, upgrade, signal }: PeerRequest): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) return reject(cancelled());
      const request = http.request({
        agent: this.#agent,
        method: json ? 'POST' : 'GET',
        path: target,
        headers: {
          host: encodeURI(formatAddress(this.remote.route)),
          [PROTOCOL_HEADER]: OUR_VERSIONS,
          ...(upgrade && { connection: 'Upgrade', upgrade }),
          ...headers,
        },
      });
      let timer: NodeJS.Timeout | undefined;
      let answer: IncomingMessage | undefined;
      const fail = (error: unknown): void => {
        clearTimeout(timer);
        reject(connectionLost(this.remote, error));
        if (answer && !answer.complete) answer.destroy(connectionLost(this.remote, error));
        request.destroy();
      };
      const abort = (): void => fail(cancelled());
      const succeed = (head: IncomingMessage): void => {
        clearTimeout(timer);
        resolve((answer = head));
      };
      signal?.addEventListener('abort', abort);
      request.on('close', () => signal?.removeEventListener('abort', abort));
      request.on('socket', () => (timer = setTimeout(() => fail(this.#silence()), this.#settings.timeoutMs)));
      request.on('error', fail).on('response', succeed);
      request.on('upgrade', (head: IncomingMessage, socket: Socket, early: Buffer) => {
        socket.on('error', () => socket.destroy());
        if (!upgrade) socket.destroy();
        else if (early.length > 0) socket.unshift(early);
        succeed(head);
      });
      request.end(json && JSON.stringify(json));
    });
  }
}
