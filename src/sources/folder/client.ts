import { BlockhaulError, cancelled, fromFailure } from '../../common/errors.js';
import { formatBytes } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint } from '../../engine/source.js';
import type { Connection, FileResponse, Verdict } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import { http } from '../../http/transport.js';
import { LIMITS, tooLarge } from './walk.js';

const MOST_REDIRECTS = 20;
const LONGEST_PAUSE_MS = 3_600_000;
/** A body that is of no use is read this far, which keeps the connection. */
const TRIFLE_BYTES = 16_384;

export interface BodyReader {
  /** False once it has seen enough. */
  write(bytes: Buffer): boolean | void;
  end(): void;
}

export interface PageRequest {
  /** What the credentials are signed for. */
  method?: string;
  /** Turns the endpoint's GET into that request. */
  rewrite?: (get: string) => string;
  mayFollow(to: URL): boolean;
  /** Undefined if the body is of no use. */
  readerFor(response: FileResponse<Head>, url: URL): BodyReader | undefined;
}

export interface PageReply {
  response: FileResponse<Head>;
  /** Where the response came from; for a redirect, where it leads. */
  url: URL;
}

/** Sends a listing's requests, as the web source writes them, over connections of its own. */
export class PageClient {
  readonly #core: EngineCore;
  readonly #idle: { key: string; connection: Connection }[] = [];

  constructor(core: EngineCore) {
    this.#core = core;
  }

  /** One attempt, with its redirects. */
  async request(first: Endpoint, request: PageRequest, signal: AbortSignal): Promise<PageReply> {
    for (let endpoint = first, redirects = 0; redirects <= MOST_REDIRECTS;) {
      const get = (await endpoint.request(undefined, request.method)) as string;
      const response = await this.#exchange(endpoint, request.rewrite?.(get) ?? get, request, signal);
      if (!response) continue;
      await endpoint.onResponse(response);
      if (response.verdict?.kind !== 'redirect') return { response, url: endpoint.url };
      endpoint = endpoint.follow(response);
      if (!request.mayFollow(endpoint.url)) return { response, url: endpoint.url };
      redirects++;
    }
    throw new BlockhaulError('REFUSED', `more than ${MOST_REDIRECTS} redirects`);
  }

  /** The error for a verdict. A pause that the server asks for holds for the files too. */
  refusal({ route }: Endpoint, { failure, retryAfterMs = 0 }: Verdict): BlockhaulError {
    if (retryAfterMs > LONGEST_PAUSE_MS) return fromFailure({ ...failure, retryable: false });
    if (retryAfterMs > 0 && failure.retryable) this.#core.pauseHost(route.key, Date.now() + retryAfterMs);
    return fromFailure(failure);
  }

  /** Closes the kept connections. It can still be used. */
  rest(): void {
    for (const { connection } of this.#idle.splice(0)) connection.close();
  }

  /** Undefined if a kept connection proved to be closed. */
  #exchange(
    { route, url }: Endpoint,
    text: string,
    request: PageRequest,
    signal: AbortSignal,
  ): Promise<FileResponse<Head> | undefined> {
    if (signal.aborted) throw cancelled();
    const at = this.#idle.findIndex(({ key }) => key === route.key);
    const { timeoutMs, firstByteMs } = this.#core.settings;
    const settings = { timeoutMs, firstByteMs, throttle: undefined };
    const connection = at < 0 ? http.connect(route, settings) : this.#idle.splice(at, 1)[0]!.connection;
    const abort = (): void => connection.close();
    signal.addEventListener('abort', abort);
    return new Promise<FileResponse<Head> | undefined>((resolve, reject) => {
      let response: FileResponse<Head> | undefined;
      let reader: BodyReader | undefined;
      let length = 0;
      const finish = (): void => (resolve(response), connection.close());
      connection.send(text, {
        room: () => Infinity,
        onResponse: (given) => void (reader = request.readerFor((response = given as FileResponse<Head>), url)),
        onBody(bytes) {
          length += bytes.length;
          if (length > LIMITS.folderBytes) throw tooLarge(`its index is over ${formatBytes(LIMITS.folderBytes)}`);
          if (reader ? reader.write(bytes) === false : length > TRIFLE_BYTES) finish();
        },
        onEnd() {
          try {
            reader?.end();
            resolve(response);
          } catch (error) {
            reject(error);
          }
        },
        onBreak: (error, isStale) =>
          isStale && !signal.aborted ? resolve(undefined) : reject(signal.aborted ? cancelled() : error),
      });
    }).finally(() => {
      signal.removeEventListener('abort', abort);
      if (connection.isIdle) this.#idle.push({ key: route.key, connection });
    });
  }
}
