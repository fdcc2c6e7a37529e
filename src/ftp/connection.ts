import { BlockhaulError } from '../common/errors.js';
import type { Connection, ConnectionSettings, Exchange } from '../engine/transport.js';
import type { Route } from '../net/route.js';
import type { FtpRequest } from './messages.js';
import type { FtpSession, Retrieval } from './retrieval.js';

const closed = (): BlockhaulError => new BlockhaulError('NETWORK', 'the connection was closed');

/** One login at a time, kept across files. It takes one request at a time, and loads the rest of FTP at the first. */
export class FtpConnection implements Connection {
  readonly #route: Route;
  readonly #settings: ConnectionSettings;
  #session: FtpSession | undefined;
  #retrieval: Retrieval | undefined;
  /** The exchange that has no retrieval yet. */
  #waiting: Exchange | undefined;
  /** Ends when the session has wound up the latest request. */
  #turn: Promise<void> = Promise.resolve();
  isOpen = true;

  constructor(route: Route, settings: ConnectionSettings) {
    this.#route = route;
    this.#settings = settings;
  }

  get isIdle(): boolean {
    return this.isOpen && !this.#waiting && this.#retrieval?.isOver !== false;
  }

  get latencyMs(): number {
    return this.#retrieval?.latencyMs ?? 0;
  }

  send(request: FtpRequest, exchange: Exchange): void {
    if (!this.isOpen) return exchange.onBreak(closed(), false);
    this.#waiting = exchange;
    this.#turn = this.#turn.then(() => this.#serve(request, exchange));
  }

  wake(): void {
    this.#retrieval?.wake();
  }

  close(): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.#session?.close();
    this.#retrieval?.fail(closed());
    this.#waiting?.onBreak(closed(), false);
  }

  async #serve(request: FtpRequest, exchange: Exchange): Promise<void> {
    const { FtpSession, Retrieval } = await import('./retrieval.js');
    if (!this.isOpen) return;
    this.#waiting = undefined;
    const retrieval = (this.#retrieval = new Retrieval(request, exchange, this.#settings));
    const { credentials } = request;
    const kept = this.#session;
    const isSameUser =
      kept?.credentials.user === credentials.user && kept.credentials.password === credentials.password;
    if (isSameUser && kept.isOpen) return retrieval.run(kept, true);
    kept?.close();
    const session = (this.#session = new FtpSession(this.#route, credentials, this.#settings.timeoutMs));
    await session.login().then(
      () => retrieval.run(session, false),
      (error: unknown) => retrieval.fail(error),
    );
  }
}
