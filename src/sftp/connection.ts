import { asBlockhaulError, BlockhaulError } from '../common/errors.js';
import type { Connection, ConnectionSettings, Exchange } from '../engine/transport.js';
import type { Route } from '../net/route.js';
import type { SftpRequest } from './messages.js';
import type { Retrieval, SftpSession } from './retrieval.js';

const closed = (): BlockhaulError => new BlockhaulError('NETWORK', 'the connection was closed');

/** Loaded at the first request. */
let code: typeof import('./retrieval.js') | undefined;

/** One `ssh` process, kept across files. It takes many requests at once, and ends each when it can. */
export class SftpConnection implements Connection {
  readonly #route: Route;
  readonly #settings: ConnectionSettings;
  /** Requests that wait for the login. */
  readonly #waiting: [SftpRequest, Exchange][] = [];
  readonly #running = new Set<Retrieval>();
  #session: SftpSession | undefined;
  #state: 'new' | 'logging-in' | 'logged-in' | 'closed' = 'new';
  #latest: Retrieval | undefined;

  constructor(route: Route, settings: ConnectionSettings) {
    this.#route = route;
    this.#settings = settings;
  }

  get isOpen(): boolean {
    return this.#state !== 'closed' && this.#session?.isOpen !== false;
  }

  get isIdle(): boolean {
    return this.isOpen && this.#waiting.length + this.#running.size === 0;
  }

  get latencyMs(): number {
    return this.#latest?.latencyMs ?? 0;
  }

  send(request: SftpRequest, exchange: Exchange): void {
    if (!this.isOpen) return exchange.onBreak(closed(), false);
    if (this.#state === 'logged-in')
      return void this.#retrieval(request, exchange).run(this.#session!, true, this.#running.size === 1);
    this.#waiting.push([request, exchange]);
    if (this.#state === 'new') this.#logIn().catch((error: unknown) => this.close(asBlockhaulError(error)));
  }

  wake(): void {
    for (const retrieval of this.#running) retrieval.wake();
  }

  close(error: BlockhaulError = closed()): void {
    this.#state = 'closed';
    this.#session?.close();
    for (const retrieval of this.#running) retrieval.fail(error);
    for (const [request, exchange] of this.#waiting.splice(0)) {
      if (code) this.#retrieval(request, exchange).fail(error);
      else exchange.onBreak(error, false);
    }
  }

  async #logIn(): Promise<void> {
    this.#state = 'logging-in';
    code ??= await import('./retrieval.js');
    if (!this.isOpen) return;
    const session = (this.#session = new code.SftpSession(this.#route.ssh!, this.#settings.timeoutMs));
    await session.login();
    if (this.#state !== 'logging-in') return;
    this.#state = 'logged-in';
    for (const [request, exchange] of this.#waiting.splice(0))
      void this.#retrieval(request, exchange).run(session, false, this.#running.size === 1);
  }

  #retrieval(request: SftpRequest, exchange: Exchange): Retrieval {
    const retrieval = new code!.Retrieval(request, exchange, this.#settings, this.#onOver);
    if (this.#running.size === 0) this.#latest = retrieval;
    this.#running.add(retrieval);
    return retrieval;
  }

  readonly #onOver = (retrieval: Retrieval): void => void this.#running.delete(retrieval);
}
