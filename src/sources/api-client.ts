import { asBlockhaulError, BlockhaulError, cancelled } from '../common/errors.js';
import { formatBytes, maskUrl } from '../common/text.js';
import { MiB } from '../common/units.js';
import type { EngineCore } from '../engine/core.js';
import { redirectDelay } from '../engine/mirrors/slow-down.js';
import type { Endpoint } from '../engine/source.js';
import type { ByteRange, Connection, FileResponse, Verdict } from '../engine/transport.js';
import type { Head } from '../http/head.js';
import { http } from '../http/transport.js';
import type { Route } from '../net/route.js';
import { FAR_MS } from '../plan/stream-window.js';
import { ListingStreams } from './listing-streams.js';
import { cannot, withRetries } from './retries.js';

const MOST_TEXT_BYTES = 16 * MiB;
const MOST_IDLE = 16;
const PAGES_AT_ONCE = { near: 4, far: 12 };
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
  /** Asked before each step. Another method than GET, and what turns the endpoint's GET into that request. */
  variant?: () => { method: string; rewrite: (get: string) => string } | undefined;
  range?: ByteRange;
  /** The caller has no place in the connection queue, so each request takes one, or else a stream. */
  takesPlaces?: boolean;
  mayFollow(to: URL): boolean;
  readerFor: ReaderFor;
}

export interface PageReply {
  response: FileResponse<Head>;
  /** Where the response came from; for a redirect, where it leads. */
  url: URL;
}

type Target = Pick<Endpoint, 'route' | 'url'>;

interface Page {
  target: Target;
  text: string;
  readerFor: ReaderFor;
  signal: AbortSignal | undefined;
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
  readonly #streams: ListingStreams;
  #leastLatencyMs = Infinity;
  #pagesUnderWay = 0;

  constructor(core: EngineCore) {
    this.#core = core;
    this.#streams = new ListingStreams(core);
  }

  /** How many pages are worth asking for at once, from what `request` has seen of the server. */
  get concurrency(): number {
    return Math.max(this.#streams.capacity, this.#isFar ? PAGES_AT_ONCE.far : PAGES_AT_ONCE.near);
  }

  /** One attempt at a request, on a connection for which the caller has a place. */
  async send(target: Target, text: string, readerFor: ReaderFor, signal?: AbortSignal): Promise<FileResponse<Head>> {
    for (;;) {
      const connection = this.#connectionTo(target.route);
      try {
        const response = await this.#sendOn(connection, { target, text, readerFor, signal });
        if (response) return response;
      } finally {
        if (!connection.isIdle) connection.close();
        else if (this.#idle.push({ key: target.route.key, connection }) > MOST_IDLE)
          this.#idle.shift()!.connection.close();
      }
    }
  }

  /** One attempt at what an endpoint of the web source asks for, with its redirects. */
  async request(first: Endpoint, request: PageRequest, signal: AbortSignal): Promise<PageReply> {
    for (let endpoint = first, redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const { method, rewrite } = request.variant?.() ?? {};
      const get = (await endpoint.request(request.range, method)) as string;
      const text = rewrite?.(get) ?? get;
      const { readerFor, takesPlaces } = request;
      const response = await (takesPlaces
        ? this.#sendPage({ target: endpoint, text, readerFor, signal })
        : this.send(endpoint, text, readerFor, signal));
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
    this.#streams.close();
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  close(): void {
    this.rest();
    for (const connection of this.#busy) connection.close();
  }

  get #isFar(): boolean {
    return this.#leastLatencyMs >= FAR_MS && this.#leastLatencyMs !== Infinity;
  }

  /** As a stream if it can. What goes wrong there is tried on a connection of its own. */
  async #sendPage(page: Page): Promise<FileResponse<Head>> {
    const { route } = page.target;
    if (++this.#pagesUnderWay > PAGES_AT_ONCE.near) this.#streams.open(route);
    let free: (() => void) | undefined;
    try {
      const stream = this.#streams.streamTo(route);
      const first = stream && (await this.#sendOn(stream, page).catch(() => undefined));
      if (first && (!first.verdict || first.verdict.kind === 'redirect' || first.head.status === 207)) return first;
      const kind = first?.verdict?.kind;
      if (kind === 'throttled' || kind === 'busy') return (this.#streams.giveUp(), first!);
      const isSurelyMissing = (): boolean => first?.head.status === 404 && this.#streams.isRightAboutMisses;
      if (!isSurelyMissing()) free = await this.#core.takePlace(route, page.signal);
      // Those ahead of it in the queue may have settled that.
      if (isSurelyMissing()) return first!;
      const second = await this.send(page.target, page.text, page.readerFor, page.signal);
      if (first) this.#streams.noteSecondOpinion(first.head.status, second.head.status);
      return second;
    } finally {
      free?.();
      this.#pagesUnderWay--;
    }
  }

  /** Undefined if a kept connection turned out to be closed. */
  async #sendOn(
    connection: Connection,
    { target: { url }, text, readerFor, signal }: Page,
  ): Promise<FileResponse<Head> | undefined> {
    if (signal?.aborted || this.#core.isClosed) throw cancelled();
    const abort = (): void => connection.close();
    this.#busy.add(connection);
    signal?.addEventListener('abort', abort);
    try {
      const response = await exchange(connection, text, (given) => readerFor(given, url));
      if (!response) return undefined;
      this.#leastLatencyMs = Math.min(this.#leastLatencyMs, connection.latencyMs);
      this.#core.onTrace?.({ time: Date.now(), kind: 'lookup', url: maskUrl(url), status: response.head.status });
      return response;
    } catch (error) {
      throw signal?.aborted ? cancelled() : error;
    } finally {
      signal?.removeEventListener('abort', abort);
      this.#busy.delete(connection);
    }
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
