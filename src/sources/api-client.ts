import { asBlockhaulError, BlockhaulError, cancelled } from '../common/errors.js';
import { formatBytes, maskUrl } from '../common/text.js';
import { MiB } from '../common/units.js';
import type { EngineCore } from '../engine/core.js';
import { redirectDelay } from '../engine/mirrors/slow-down.js';
import type { Endpoint } from '../engine/source.js';
import type { Connection, FileResponse, Verdict } from '../engine/transport.js';
import type { Head } from '../http/head.js';
import { http } from '../http/transport.js';
import type { Route } from '../net/route.js';
import { cannot, withRetries } from './retries.js';

const MOST_TEXT_BYTES = 16 * MiB;
const MOST_IDLE = 16;
const MOST_REDIRECTS = 20;
/** A body that is of no use is read this far, which keeps the connection. */
const TRIFLE_BYTES = 16_384;

export interface BodyReader {
  /** False once it has seen enough. */
  write(bytes: Buffer): boolean | void;
  end?(): void;
}

/** Undefined if the body is of no use. */
export type ReaderFor = (response: FileResponse<Head>, url: URL) => BodyReader | undefined;

export interface PageRequest {
  /** What the credentials are signed for. */
  method?: string;
  /** Turns the endpoint's GET into that request. */
  rewrite?: (get: string) => string;
  mayFollow(to: URL): boolean;
  readerFor: ReaderFor;
}

export interface PageReply {
  response: FileResponse<Head>;
  /** Where the response came from; for a redirect, where it leads. */
  url: URL;
}

/** Gathers a body that is parsed as a whole. */
export class TextBody implements BodyReader {
  readonly #chunks: Buffer[] = [];
  #length = 0;

  get text(): string {
    return Buffer.concat(this.#chunks).toString();
  }

  write(bytes: Buffer): void {
    if ((this.#length += bytes.length) > MOST_TEXT_BYTES)
      throw new BlockhaulError('LIMIT_EXCEEDED', `a page of its listing passes ${formatBytes(MOST_TEXT_BYTES)}`);
    this.#chunks.push(Buffer.from(bytes));
  }
}

/** Sends a source's own requests, such as those for listings, over connections that it keeps. Errors are clauses. */
export class ApiClient {
  readonly #core: EngineCore;
  readonly #idle: { key: string; connection: Connection }[] = [];
  readonly #busy = new Set<Connection>();

  constructor(core: EngineCore) {
    this.#core = core;
  }

  /** One attempt at an HTTP/1.1 request. */
  async send(
    { route, url }: Pick<Endpoint, 'route' | 'url'>,
    text: string,
    readerFor: ReaderFor,
    signal?: AbortSignal,
  ): Promise<FileResponse<Head>> {
    for (;;) {
      if (signal?.aborted || this.#core.isClosed) throw cancelled();
      const connection = this.#connectionTo(route);
      const abort = (): void => connection.close();
      this.#busy.add(connection);
      signal?.addEventListener('abort', abort);
      try {
        const response = await exchange(connection, text, (given) => readerFor(given, url));
        if (!response) continue;
        this.#core.onTrace?.({ time: Date.now(), kind: 'lookup', url: maskUrl(url), status: response.head.status });
        return response;
      } catch (error) {
        throw signal?.aborted ? cancelled() : error;
      } finally {
        signal?.removeEventListener('abort', abort);
        this.#busy.delete(connection);
        if (!connection.isIdle) connection.close();
        else if (this.#idle.push({ key: route.key, connection }) > MOST_IDLE) this.#idle.shift()!.connection.close();
      }
    }
  }

  /** One attempt at what an endpoint of the web source asks for, with its redirects. */
  async request(first: Endpoint, request: PageRequest, signal: AbortSignal): Promise<PageReply> {
    for (let endpoint = first, redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const get = (await endpoint.request(undefined, request.method)) as string;
      const response = await this.send(endpoint, request.rewrite?.(get) ?? get, request.readerFor, signal);
      await endpoint.onResponse(response);
      if (response.verdict?.kind !== 'redirect') return { response, url: endpoint.url };
      endpoint = endpoint.follow(response);
      if (!request.mayFollow(endpoint.url)) return { response, url: endpoint.url };
    }
    throw new BlockhaulError('REFUSED', `more than ${MOST_REDIRECTS} redirects`);
  }

  /** Repeats an attempt. Its errors become sentences about `label`. */
  withRetries<T>(
    label: string,
    route: Route,
    signal: AbortSignal,
    attempt: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    return withRetries(this.#core, { route, label }, signal, attempt).catch((error: unknown) =>
      Promise.reject(cannot('read', label, error)),
    );
  }

  /** Leaves a busy host alone, with its files too, for as long as it has asked. Throws if that is too long. */
  pause({ key }: Route, verdict: Verdict): void {
    const ms = verdict.failure.retryable ? redirectDelay(verdict) : 0;
    if (ms > 0) this.#core.pauseHost(key, Date.now() + ms);
  }

  /** Closes the kept connections. It can still be used. */
  rest(): void {
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  close(): void {
    this.rest();
    for (const connection of this.#busy) connection.close();
  }

  #connectionTo(route: Route): Connection {
    const at = this.#idle.findLastIndex(({ key, connection }) => key === route.key && connection.isIdle);
    if (at >= 0) return this.#idle.splice(at, 1)[0]!.connection;
    const { timeoutMs, firstByteMs } = this.#core.settings;
    return http.connect(route, { timeoutMs, firstByteMs, throttle: undefined });
  }
}

/** Undefined if a kept connection turned out to be closed. */
function exchange(
  connection: Connection,
  text: string,
  readerFor: (response: FileResponse<Head>) => BodyReader | undefined,
): Promise<FileResponse<Head> | undefined> {
  return new Promise((resolve, reject) => {
    let response: FileResponse<Head>;
    let reader: BodyReader | undefined;
    let length = 0;
    connection.send(text, {
      room: () => Infinity,
      onResponse: (given) => void (reader = readerFor((response = given as FileResponse<Head>))),
      onBody(bytes) {
        if (reader ? reader.write(bytes) !== false : (length += bytes.length) <= TRIFLE_BYTES) return;
        resolve(response);
        connection.close();
      },
      onEnd() {
        try {
          reader?.end?.();
          resolve(response);
        } catch (error) {
          reject(asBlockhaulError(error));
        }
      },
      onBreak: (error, isStale) => (isStale ? resolve(undefined) : reject(error)),
    });
  });
}
