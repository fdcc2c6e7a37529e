import { setMaxListeners } from 'node:events';
import { commandWords } from '../../common/command-words.js';
import { cancelled, fromFailure, invalidInput, toFailure, type Failure } from '../../common/errors.js';
import type { EngineCore } from '../../engine/core.js';
import type { FileResponse } from '../../engine/transport.js';
import { chooseProxy } from '../../net/proxy-choice.js';
import type { Route } from '../../net/route.js';
import { newGate } from '../../sftp/login-gate.js';
import type { SftpHead } from '../../sftp/messages.js';
import { LoginRefusal } from '../../sftp/refusal.js';
import { SftpSession } from '../../sftp/session.js';
import type { SftpAddress } from './address.js';

const SSH_PORT = 22;
/** Each is an open file, and hosted servers allow a session about a hundred. */
const FILES_AT_ONCE = 64;
/** Servers ban an address for a few failed logins, so the other files of a list do not try again. */
const REMEMBER_REFUSAL_MS = 10_000;
/** The next listing of a list may want it. */
const KEEP_SESSION_MS = 1_000;

function routeTo({ base, host, port, user }: SftpAddress, { options: { proxy } }: EngineCore): Route {
  const server = { host, port: Number(port) || SSH_PORT };
  if (proxy && chooseProxy({ scheme: 'sftp', ...server }, proxy, process.env)) {
    const advice = 'Give ssh a ProxyJump or ProxyCommand in ~/.ssh/config, and leave out --proxy';
    throw invalidInput(`Cannot reach ${host} through that proxy. ${advice}.`);
  }
  const ssh = {
    command: commandWords(process.env.BLOCKHAUL_SSH?.trim() || 'ssh', 'BLOCKHAUL_SSH'),
    options: [...(port ? ['-p', port] : []), ...(user ? ['-l', user] : [])],
    host,
    gate: newGate(),
  };
  return { key: base, transport: 'sftp', ...server, ssh, pipelineDepth: FILES_AT_ONCE, prefersLongSpans: true };
}

/** One user at one server: the route of its files, and the one session on which its folders are listed. */
export class Account {
  readonly base: string;
  readonly route: Route;
  readonly #core: EngineCore;
  #hasLoggedIn = false;
  #refusal: { failure: Failure; at: number } | undefined;
  #listing: { session: SftpSession; login: Promise<void> } | undefined;
  #users = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(core: EngineCore, address: SftpAddress) {
    this.base = address.base;
    this.route = routeTo(address, core);
    this.#core = core;
  }

  /** Throws if a login has just been refused. */
  checkLogin(): void {
    if (this.#refusal && performance.now() - this.#refusal.at < REMEMBER_REFUSAL_MS)
      throw fromFailure(this.#refusal.failure);
  }

  noteResponse({ head, verdict }: FileResponse<SftpHead>): void {
    if (head.status !== 'login') this.#hasLoggedIn = true;
    // A server that has let this user in may limit the sessions of one user.
    else if (this.#hasLoggedIn && verdict!.failure.code === 'REFUSED')
      Object.assign(verdict!, { kind: 'busy', failure: { ...verdict!.failure, retryable: true } });
    else this.#noteRefusal(verdict!.failure);
  }

  async withSession<T>(signal: AbortSignal, work: (session: SftpSession) => Promise<T>): Promise<T> {
    if (signal.aborted) throw cancelled();
    let abort!: () => void;
    const aborting = new Promise<never>((_, reject) => (abort = () => reject(cancelled())));
    setMaxListeners(0, signal);
    signal.addEventListener('abort', abort);
    clearTimeout(this.#idleTimer);
    this.#users++;
    try {
      return await Promise.race([this.#session().then(work), aborting]);
    } finally {
      signal.removeEventListener('abort', abort);
      if (--this.#users === 0) this.#idleTimer = setTimeout(() => this.close(), KEEP_SESSION_MS).unref();
    }
  }

  close(): void {
    clearTimeout(this.#idleTimer);
    this.#listing?.session.close();
  }

  async #session(): Promise<SftpSession> {
    if (!this.#listing?.session.isOpen) {
      this.checkLogin();
      const session = new SftpSession(this.route.ssh!, this.#core.settings.timeoutMs);
      this.#listing = { session, login: session.login() };
    }
    const { session, login } = this.#listing;
    try {
      await login;
    } catch (error) {
      if (error instanceof LoginRefusal) this.#noteRefusal(toFailure(error));
      throw error;
    }
    this.#hasLoggedIn = true;
    return session;
  }

  #noteRefusal(failure: Failure): void {
    this.#refusal = { failure, at: performance.now() };
  }
}
