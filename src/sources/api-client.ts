import { asBlockhaulError, BlockhaulError, cancelled } from '../common/errors.js';
import { formatBytes, maskUrl } from '../common/text.js';
import { MiB } from '../common/units.js';
import type { EngineCore } from '../engine/core.js';
import type { Connection, FileResponse } from '../engine/transport.js';
import type { Head } from '../http/head.js';
import { http } from '../http/transport.js';
import type { Route } from '../net/route.js';

const MOST_BODY_BYTES = 16 * MiB;
const MOST_IDLE = 16;
const LONGEST_PAUSE_MS = 3_600_000;

export interface ApiRequest {
  route: Route;
  /** For the trace. */
  url: string;
  /** The HTTP/1.1 request. */
  text: string;
  /** The body of a success is not read, unless it is the one byte that was asked for. */
  isProbe?: boolean;
}

export interface ApiResponse extends FileResponse<Head> {
  body: string;
}

/** Turns a clause about a service into a sentence. */
export function cannotRead(label: string, thrown: unknown): BlockhaulError {
  const error = asBlockhaulError(thrown);
  const { code, message, retryable, status } = error;
  if (code === 'CANCELLED' || code === 'INVALID_INPUT') return error;
  return new BlockhaulError(code, `Cannot read ${label}: ${message.replace(/\.$/, '')}.`, { retryable, status });
}

/** Sends a source's own requests, such as those for listings, over connections that it keeps. */
export class ApiClient {
  readonly #core: EngineCore;
  readonly #idle: { key: string; connection: Connection }[] = [];
  readonly #open = new Set<Connection>();

  constructor(core: EngineCore) {
    this.#core = core;
  }

  /** One attempt. Errors are clauses. */
  async send(request: ApiRequest, signal?: AbortSignal): Promise<ApiResponse> {
    const { route, url } = request;
    for (;;) {
      if (signal?.aborted || this.#core.isClosed) throw cancelled();
      const connection = this.#connectionTo(route);
      const abort = (): void => connection.close();
      signal?.addEventListener('abort', abort);
      try {
        const response = await exchange(connection, request);
        if (!response) continue;
        this.#core.onTrace?.({ time: Date.now(), kind: 'lookup', url: maskUrl(url), status: response.head.status });
        return response;
      } finally {
        signal?.removeEventListener('abort', abort);
        if (!connection.isIdle) this.#drop(connection);
        else if (this.#idle.push({ key: route.key, connection }) > MOST_IDLE)
          this.#drop(this.#idle.shift()!.connection);
      }
    }
  }

  /** Repeats an attempt as the engine does any request. Errors are sentences about `label`. */
  withRetries<T>(
    label: string,
    route: Route,
    signal: AbortSignal,
    attempt: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    let last: BlockhaulError | undefined;
    return this.#core.withRetries(route, signal, async (each) => {
      if (last) this.#core.onListingRetry?.(last);
      return attempt(each).catch((error: unknown) => Promise.reject((last = cannotRead(label, error))));
    });
  }

  /** Leaves a host alone for as long as it has asked. */
  pause({ key }: Route, ms: number | undefined): void {
    if (ms) this.#core.pauseHost(key, Date.now() + Math.min(ms, LONGEST_PAUSE_MS));
  }

  close(): void {
    for (const connection of this.#open) this.#drop(connection);
  }

  #connectionTo(route: Route): Connection {
    const at = this.#idle.findLastIndex(({ key, connection }) => key === route.key && connection.isIdle);
    if (at >= 0) return this.#idle.splice(at, 1)[0]!.connection;
    const connection = http.connect(route, { timeoutMs: this.#core.settings.timeoutMs, throttle: undefined });
    this.#open.add(connection);
    return connection;
  }

  #drop(connection: Connection): void {
    this.#open.delete(connection);
    connection.close();
  }
}

/** Undefined if a kept connection turned out to be closed. */
function exchange(connection: Connection, { text, isProbe }: ApiRequest): Promise<ApiResponse | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    let response: FileResponse<Head>;
    const end = (): void => resolve({ ...response, body: Buffer.concat(chunks).toString() });
    connection.send(text, {
      room: () => Infinity,
      onResponse(given) {
        response = given as FileResponse<Head>;
        if (isProbe && given.content && given.content.end !== 1) end();
      },
      onBody(bytes) {
        if ((length += bytes.length) <= MOST_BODY_BYTES) return void chunks.push(Buffer.from(bytes));
        reject(new BlockhaulError('LIMIT_EXCEEDED', `a page of its listing passes ${formatBytes(MOST_BODY_BYTES)}`));
      },
      onEnd: end,
      onBreak: (error, isStale) => (isStale ? resolve(undefined) : reject(error)),
    });
  });
}
