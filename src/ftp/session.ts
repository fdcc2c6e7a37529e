import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import type { FTPContext } from 'basic-ftp';
import { BlockhaulError, protocolError, systemCode } from '../common/errors.js';
import { formatDuration } from '../common/text.js';
import type { Credentials } from '../common/url.js';
import { dialWith } from '../net/dial.js';
import { networkError } from '../net/network-error.js';
import type { Route } from '../net/route.js';
import { Handshake } from '../net/tls.js';
import { DataReader } from './data-reader.js';
import { FtpRefusal, type FtpReply } from './refusal.js';
import { modifiedMsIn, passivePort } from './replies.js';

/** There TLS comes first. On any other port it is asked for with AUTH TLS (RFC 4217). */
const IMPLICIT_TLS_PORT = 990;
/** A server that takes longer to notice a closed data connection is logged in to afresh. */
const STOP_GRACE_MS = 1_000;

/** A firewall that does not understand EPSV may drop the data connection without a word. */
const FIRST_DIAL_MS = 5_000;

type Passive = 'EPSV' | 'PASV';
const otherThan = (command: Passive): Passive => (command === 'EPSV' ? 'PASV' : 'EPSV');
/** What to try first with a server, where that is not EPSV. */
const passives = new Map<string, Passive>();

export interface DataSink {
  /** The server has agreed to send. Bytes can overtake this. */
  onStart(): void;
  /** The bytes are valid only during the call. */
  onData(bytes: Buffer): void;
}

/**
 * One login, with its control connection and at most one data connection. basic-ftp runs the control connection, but
 * both are dialled here, so that they follow the route. Commands are text whose characters stand for bytes.
 */
export class FtpSession {
  readonly credentials: Credentials;
  readonly #route: Route;
  readonly #ending = new AbortController();
  readonly #watchdog: NodeJS.Timeout;
  #ftp: FTPContext | undefined;
  #data: net.Socket | undefined;
  /** Those that the server may have. */
  readonly #timeCommands = ['MDTM', 'MLST'];
  #passive: Passive = 'EPSV';
  #closedBy: BlockhaulError | undefined;
  #isWaiting = false;
  #isHeld = false;
  #lastHeardAt = 0;
  #grace: NodeJS.Timeout | undefined;

  constructor(route: Route, credentials: Credentials, timeoutMs: number) {
    this.#route = route;
    this.credentials = credentials;
    this.#watchdog = setInterval(() => this.#watch(timeoutMs), Math.min(timeoutMs / 4, 1_000)).unref();
  }

  get isOpen(): boolean {
    return !this.#closedBy && this.#ftp?.closed === false;
  }

  /** It closes the session if it fails. */
  async login(): Promise<void> {
    const { tls: isSecure, port } = this.#route;
    const { user, password } = this.credentials;
    const bytesOf = (text: string): string => Buffer.from(text).toString('latin1');
    try {
      await this.#wait(() => this.#connect());
      if (isSecure && port !== IMPLICIT_TLS_PORT) {
        const reply = await this.command('AUTH TLS');
        if (reply.code >= 500) throw new FtpRefusal(reply, ['REFUSED', 'it has no TLS. Only ftp:// works there']);
        if (reply.code !== 234) throw new FtpRefusal(reply);
        await this.#wait(async () => (this.#ftp!.socket = await this.#handshake(this.#ftp!.socket)));
      }
      let reply = await this.command(`USER ${bytesOf(user)}`);
      if (reply.code === 331) reply = await this.command(`PASS ${bytesOf(password)}`);
      // A server may repeat the command.
      const message = password ? reply.message.replaceAll(bytesOf(password), '***') : reply.message;
      if (reply.code >= 300) throw new FtpRefusal({ code: reply.code, message });
      for (const line of [...(isSecure ? ['PBSZ 0', 'PROT P'] : []), 'TYPE I']) await this.demand(line);
      await this.command('OPTS UTF8 ON');
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The reply, even if it turns the command down. */
  command(line: string): Promise<FtpReply> {
    return this.#wait(() => this.#replyTo(line, ({ code }) => code >= 200));
  }

  /** Throws if the command is turned down. */
  async demand(line: string): Promise<FtpReply> {
    const reply = await this.command(line);
    if (reply.code >= 400) throw new FtpRefusal(reply);
    return reply;
  }

  /** Undefined where the server cannot tell. */
  async modifiedMsOf(
    path: string,
    ask: (line: string) => Promise<FtpReply> = (line) => this.command(line),
  ): Promise<number | undefined> {
    for (const commands = this.#timeCommands; commands[0]; commands.shift()) {
      const reply = await ask(`${commands[0]} ${path}`);
      if (reply.code !== 500 && reply.code !== 502) return modifiedMsIn(reply);
    }
    return undefined;
  }

  /** Runs a command whose answer comes on a data connection, until the server has confirmed its end or `stopData`. Returns its closing reply. */
  async receive(line: string, sink: DataSink, offset = 0): Promise<FtpReply> {
    try {
      const data = await this.#openData((bytes) => sink.onData(bytes));
      if (offset > 0) await this.demand(`REST ${offset}`);
      let hasStarted = false;
      const isFinal = ({ code }: FtpReply): boolean => {
        if (code < 300 && !hasStarted) sink.onStart();
        hasStarted ||= code < 300;
        return code >= 200;
      };
      return await this.#wait(async () => {
        const reply = await this.#replyTo(line, isFinal);
        const error = hasStarted ? await data.ended : undefined;
        // A stopped transfer may get more than one reply. That to NOOP comes after them all.
        if (this.#grace) await this.#replyTo('NOOP', ({ code }) => code === 200);
        else if (reply.code >= 300) throw this.#refusalOfData(reply);
        else if (error ?? this.#closedBy) throw error ?? this.#closedBy;
        return reply;
      });
    } finally {
      clearTimeout(this.#grace);
      this.#data?.destroy();
      this.#data = this.#grace = undefined;
      this.#isHeld = false;
    }
  }

  setFlowing(isFlowing: boolean): void {
    if (!this.#data) return;
    this.#isHeld = !isFlowing;
    if (isFlowing) this.#data.resume();
    else this.#data.pause();
  }

  /** FTP has no end offset. Closing the data connection alone stops the server, and keeps the login. */
  stopData(): void {
    if (!this.#data) return;
    this.#grace ??= setTimeout(() => this.close(), STOP_GRACE_MS);
    this.#data.destroy();
  }

  close(error: BlockhaulError = new BlockhaulError('NETWORK', 'the connection was closed')): void {
    if (this.#closedBy) return;
    this.#closedBy = error;
    clearInterval(this.#watchdog);
    this.#ftp?.close();
    this.#data?.destroy();
    this.#ending.abort();
  }

  async #connect(): Promise<void> {
    const { FTPContext } = await import('basic-ftp');
    let { socket } = await dialWith({ ...this.#route, tls: undefined }, this.#ending.signal);
    if (this.#route.tls && this.#route.port === IMPLICIT_TLS_PORT) socket = await this.#handshake(socket);
    if (this.#closedBy) throw (socket.destroy(), this.#closedBy);
    this.#ftp = new FTPContext(0, 'latin1');
    this.#ftp.socket = socket;
    const greeting = await this.#replyTo(undefined, ({ code }) => code >= 200);
    if (greeting.code >= 300) throw new FtpRefusal(greeting);
  }

  async #handshake(socket: net.Socket): Promise<tls.TLSSocket> {
    const handshake = new Handshake(this.#route);
    const secure = handshake.open({ socket, session: undefined }).on('error', () => {});
    try {
      await once(secure, 'secureConnect', { signal: this.#ending.signal });
      return secure;
    } catch (error) {
      secure.destroy();
      if (!handshake.findsTrust()) throw error;
      throw new BlockhaulError('NETWORK', "the server's authority is in the system's store", { retryable: true });
    }
  }

  /** Tries both passive commands, and keeps to the one that has worked. */
  async #openData(onData: (bytes: Buffer) => void): Promise<{ ended: Promise<Error | undefined> }> {
    const { key } = this.#route;
    const first = passives.get(key) ?? 'EPSV';
    try {
      return await this.#openDataBy(first, onData, FIRST_DIAL_MS);
    } catch (error) {
      if (systemCode(error) === 'CANCELLED' || (error instanceof FtpRefusal && error.isBusy)) throw error;
      passives.set(key, otherThan(first));
      return this.#openDataBy(otherThan(first), onData).catch((second: unknown) => {
        if (!this.isOpen) throw second;
        passives.set(key, first);
        if (!(second instanceof FtpRefusal) || second.reply < 500) throw second;
        // The first may only have been slow.
        return systemCode(error) === 'TIMEOUT' ? this.#openDataBy(first, onData) : Promise.reject(error);
      });
    }
  }

  #refusalOfData(reply: FtpReply): FtpRefusal {
    if (reply.code === 425) passives.set(this.#route.key, otherThan(this.#passive));
    return new FtpRefusal(reply);
  }

  async #openDataBy(
    command: Passive,
    onData: (bytes: Buffer) => void,
    mostMs?: number,
  ): Promise<{ ended: Promise<Error | undefined> }> {
    const reply = await this.command((this.#passive = command));
    if (reply.code >= 400) throw new FtpRefusal(reply);
    const port = passivePort(reply);
    if (!port) throw protocolError('no port for the data connection');

    const route = this.#route;
    const ftp = this.#ftp!;
    // A name may have many addresses, and only this one waits.
    const host = (!route.proxy && ftp.socket.remoteAddress) || route.host;
    const reader = new DataReader((bytes) => {
      this.#lastHeardAt = performance.now();
      if (!this.#grace && !this.#closedBy) onData(bytes);
    });
    // A proxy's socket listens to its signal for good, so each gets its own.
    const dialling = new AbortController();
    const abort = (): void => dialling.abort();
    this.#ending.signal.addEventListener('abort', abort);
    const timer = mostMs && setTimeout(abort, mostMs);
    const onread = route.tls ? undefined : reader.onread;
    // Its failure leaves the login as it is.
    const dialled = await this.#wait(() =>
      dialWith({ ...route, host, port, tls: undefined }, dialling.signal, onread).catch((error: unknown) => {
        if (!dialling.signal.aborted) return networkError(error);
        return this.#closedBy ?? new BlockhaulError('TIMEOUT', 'the data connection could not be made');
      }),
    );
    clearTimeout(timer);
    this.#ending.signal.removeEventListener('abort', abort);
    if (dialled instanceof BlockhaulError) throw dialled;

    let { socket } = dialled;
    if (route.tls) {
      // Servers demand the session of the control connection, as proof that both have the same client.
      const resumed = ftp.tlsSessionStore ?? (ftp.socket as tls.TLSSocket).getSession();
      socket = new Handshake(route).open({ socket, session: resumed }).on('error', () => {});
      socket.on('session', (session: Buffer) => (ftp.tlsSessionStore = session));
    }
    this.#data = socket;
    return { ended: reader.readToEnd(socket, !route.tls && dialled.usesOnread) };
  }

  #replyTo(line: string | undefined, isFinal: (reply: FtpReply) => boolean): Promise<FtpReply> {
    return this.#ftp!.handle(line, (reply, task) => {
      this.#lastHeardAt = performance.now();
      if (typeof (reply as Partial<FtpReply>).code !== 'number') task.reject(reply as Error);
      else if (isFinal(reply as FtpReply)) task.resolve(reply);
    }) as Promise<FtpReply>;
  }

  /** Silence counts only during a step, and only a step keeps the process alive. */
  async #wait<T>(step: () => Promise<T>): Promise<T> {
    if (this.#closedBy) throw this.#closedBy;
    this.#isWaiting = true;
    this.#lastHeardAt = performance.now();
    this.#watchdog.ref();
    try {
      return await step();
    } catch (error) {
      if (error instanceof FtpRefusal) throw error;
      // basic-ftp tells of a closed connection with no code, or with "0".
      const isKnown = error instanceof BlockhaulError || (systemCode(error) ?? '0') !== '0';
      this.close(isKnown ? networkError(error) : new BlockhaulError('NETWORK', 'the server closed the connection'));
      throw this.#closedBy;
    } finally {
      this.#isWaiting = false;
      this.#watchdog.unref();
      this.#ftp?.socket.unref();
    }
  }

  #watch(timeoutMs: number): void {
    if (!this.#isWaiting || this.#isHeld) this.#lastHeardAt = performance.now();
    // Timers run before reads, so bytes may be waiting unread.
    setImmediate(() => {
      if (performance.now() - this.#lastHeardAt < timeoutMs) return;
      this.close(new BlockhaulError('TIMEOUT', `the server was silent for ${formatDuration(timeoutMs / 1000)}`));
    }).unref();
  }
}
