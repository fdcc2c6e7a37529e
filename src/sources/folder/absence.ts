import { fromFailure, messageOf } from '../../common/errors.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint } from '../../engine/source.js';
import type { ApiClient } from '../api-client.js';
import { withRetries } from '../retries.js';

const GONE: ReadonlySet<number> = new Set([404, 410]);

interface Answer {
  status: number;
  /** What tells it from an answer of another kind: its status, its type and where it leads. */
  look: string;
}

/** Asks a web server for names that its index lacks. An index may be an old copy, or leave out what the server cannot read. */
export class AbsenceCheck {
  readonly #core: EngineCore;
  readonly #client: ApiClient;
  readonly #endpointOf: (path: string) => Endpoint;
  /** The answer for a name that surely is not there, by its ending. */
  readonly #controls = new Map<string, Promise<Answer>>();
  #underWay = 0;

  constructor(core: EngineCore, client: ApiClient, endpointOf: (path: string) => Endpoint) {
    this.#core = core;
    this.#client = client;
    this.#endpointOf = endpointOf;
  }

  /** Why the server may still have this path, as a clause. */
  async stillHas(path: string, isFolder: boolean, signal: AbortSignal): Promise<string | undefined> {
    const ending = isFolder ? '/' : '';
    this.#underWay++;
    try {
      const { status, look } = await this.#answerFor(path + ending, signal);
      // Some servers answer 200 or 403 for any name at all. Their index is then all there is to go by.
      if (GONE.has(status) || look === (await this.#control(ending, signal)).look) return undefined;
      return `the server still answers ${status} for them, though its index lacks them`;
    } catch (error) {
      if (signal.aborted) throw error;
      return `the server could not be asked about them: ${messageOf(error).replace(/\.$/, '')}`;
    } finally {
      if (--this.#underWay === 0) this.#client.rest();
    }
  }

  #control(ending: string, signal: AbortSignal): Promise<Answer> {
    if (!this.#controls.has(ending))
      this.#controls.set(ending, this.#answerFor(`absent-${Math.random().toString(36).slice(2)}${ending}`, signal));
    return this.#controls.get(ending)!;
  }

  #answerFor(path: string, signal: AbortSignal): Promise<Answer> {
    const endpoint = this.#endpointOf(path);
    const { route, url } = endpoint;
    // A challenge to log in leads to the same URL.
    const request = { takesPlaces: true, mayFollow: (to: URL) => to.href === url.href, readerFor: () => undefined };
    return withRetries(this.#core, { route, label: path, takesPlace: false }, signal, async (each) => {
      const reply = await this.#client.request(endpoint, request, each);
      const { head, verdict } = reply.response;
      // The name is that of a folder, so there is no such file.
      if (reply.url.pathname === `${url.pathname}/`) return { status: 404, look: '' };
      const leadsTo = reply.url.origin + reply.url.pathname.replace(url.pathname, '');
      const look = [head.status, head.headers.get('content-type'), leadsTo].join();
      if (!verdict?.failure.retryable) return { status: head.status, look };
      this.#client.pause(route, verdict);
      throw fromFailure(verdict.failure);
    });
  }
}
