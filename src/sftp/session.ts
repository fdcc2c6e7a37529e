import { asBlockhaulError, BlockhaulError, protocolError } from '../common/errors.js';
import { toNative } from '../common/paths.js';
import { formatDuration } from '../common/text.js';
import { atEndOfTurn } from '../common/turn.js';
import { KiB } from '../common/units.js';
import type { SshSettings } from '../net/route.js';
import { noteRead, turnToLogIn } from './login-gate.js';
import { encodePacket, PacketReader, REPLY, REQUEST, type Field, type PacketListener, type Reply } from './packets.js';
import { refusalIn } from './refusal.js';
import { cannotRun, SshProcess } from './ssh.js';

const VERSION = 3;
/** Every server takes reads of the first size. OpenSSH tells how much more it does. */
const READ_BYTES = { usual: 32 * KiB, most: 256 * KiB };
const LIMITS = 'limits@openssh.com';

/** Hears the reply to one request, or why none will come. It may throw, which ends the session. */
export interface Asker {
  onReply(reply: Reply): void;
  /** For a read. See `PacketListener`. */
  onData?(bytes: Buffer, left: number): void;
  onBreak(error: BlockhaulError): void;
}

export const IGNORED: Asker = { onReply() {}, onBreak() {} };
export const pathField = (path: string): Field => Buffer.from(toNative(path));

/** One login, on which any number of requests may be under way. */
export class SftpSession implements PacketListener {
  readonly #settings: SshSettings;
  readonly #askers = new Map<number, Asker>();
  /** Whoever wants no more bytes for now. */
  readonly #holders = new Set<object>();
  readonly #ending = new AbortController();
  readonly #watchdog: NodeJS.Timeout;
  #ssh: SshProcess | undefined;
  #unsent: Buffer[] = [];
  #nextId = 0;
  #greeting: Asker | undefined;
  #lastHeardAt = 0;
  #closedBy: BlockhaulError | undefined;
  /** How much to ask for in one read. */
  readBytes: number = READ_BYTES.usual;

  constructor(settings: SshSettings, timeoutMs: number) {
    this.#settings = settings;
    this.#watchdog = setInterval(() => this.#watch(timeoutMs), Math.min(timeoutMs / 4, 1_000)).unref();
  }

  get isOpen(): boolean {
    return !this.#closedBy;
  }

  /** It closes the session if it fails. */
  async login(): Promise<void> {
    const endTurn = await turnToLogIn(this.#settings.gate, this.#ending.signal).catch(() => {});
    try {
      if (this.#closedBy) throw this.#closedBy;
      const extensions = await new Promise<Reply>((onReply, onBreak) => {
        this.#beginWait();
        this.#greeting = { onReply, onBreak };
        this.#start();
      });
      while (!extensions.isAtEnd) if (extensions.bytes().toString() === LIMITS) this.#askForLimits();
    } catch (error) {
      this.close(asBlockhaulError(error));
      throw error;
    } finally {
      endTurn?.();
    }
  }

  /** Requests of one turn of the event loop go out together. */
  send(type: number, fields: readonly Field[], asker: Asker): void {
    if (this.#closedBy) return asker.onBreak(this.#closedBy);
    const id = (this.#nextId = (this.#nextId + 1) >>> 0);
    if (this.#askers.size === 0) this.#beginWait();
    this.#askers.set(id, asker);
    if (this.#unsent.push(encodePacket(type, id, fields)) === 1) atEndOfTurn(this.#flush);
  }

  read(handle: Buffer, position: number, length: number, asker: Asker): void {
    noteRead(this.#settings.gate, length);
    this.send(REQUEST.read, [handle, BigInt(position), length], asker);
  }

  /** Rejects unless the reply is of the `expected` type. */
  call(type: number, fields: readonly Field[], expected: number): Promise<Reply> {
    return new Promise((resolve, onBreak) => {
      const onReply = (reply: Reply): void => (reply.type === expected ? resolve(reply) : onBreak(refusalIn(reply)));
      this.send(type, fields, { onReply, onBreak });
    });
  }

  setFlowing(holder: object, isFlowing: boolean): void {
    const wasFlowing = this.#holders.size === 0;
    if (isFlowing) this.#holders.delete(holder);
    else this.#holders.add(holder);
    if (wasFlowing !== (this.#holders.size === 0)) this.#ssh?.setFlowing(!wasFlowing);
  }

  close(error: BlockhaulError = new BlockhaulError('NETWORK', 'the connection was closed')): void {
    if (this.#closedBy) return;
    this.#closedBy = error;
    clearInterval(this.#watchdog);
    this.#ssh?.close();
    this.#ending.abort();
    this.#greeting?.onBreak(error);
    for (const asker of this.#askers.values()) asker.onBreak(error);
    this.#askers.clear();
  }

  onReply(id: number, reply: Reply): void {
    if (this.#closedBy) return;
    const greeting = this.#greeting;
    if (greeting && id !== VERSION) throw new BlockhaulError('REFUSED', `it speaks SFTP ${id}, and not version 3`);
    (greeting ?? this.#askerOf(id)).onReply(reply);
    this.#greeting = undefined;
    this.#settle(id);
  }

  onData(id: number, bytes: Buffer, left: number): void {
    if (this.#closedBy) return;
    const asker = this.#askerOf(id);
    if (!asker.onData) throw protocolError('an SFTP reply of the wrong type');
    asker.onData(bytes, left);
    if (left === 0) this.#settle(id);
  }

  #start(): void {
    const settings = this.#settings;
    const reader = new PacketReader(this);
    const onBytes = (bytes: Buffer): void => {
      this.#lastHeardAt = performance.now();
      try {
        reader.push(bytes);
      } catch (error) {
        this.close(asBlockhaulError(error));
      }
    };
    try {
      this.#ssh = new SshProcess(settings, { onBytes, onEnd: (explain) => this.close(explain(!this.#greeting)) });
    } catch (error) {
      return this.close(cannotRun(settings.command[0]!, error));
    }
    this.#ssh.write(encodePacket(REQUEST.init, VERSION, []));
  }

  /** Its reply comes before that to any file's first request. */
  #askForLimits(): void {
    const onReply = (reply: Reply): void => {
      const [, readBytes] = reply.type === REPLY.extended ? [reply.uint64(), reply.uint64()] : [];
      if (readBytes) this.readBytes = Math.min(readBytes, READ_BYTES.most);
    };
    this.send(REQUEST.extended, [Buffer.from(LIMITS)], { ...IGNORED, onReply });
  }

  readonly #flush = (): void => {
    const packets = this.#unsent;
    this.#unsent = [];
    if (!this.#closedBy) this.#ssh!.write(Buffer.concat(packets));
  };

  #askerOf(id: number): Asker {
    const asker = this.#askers.get(id);
    if (!asker) throw protocolError('an SFTP reply that nothing asked for');
    return asker;
  }

  /** Silence counts only while a reply is due, and only that keeps the process alive. */
  #beginWait(): void {
    this.#lastHeardAt = performance.now();
    this.#watchdog.ref();
  }

  #settle(id: number): void {
    this.#askers.delete(id);
    if (this.#askers.size === 0) this.#watchdog.unref();
  }

  #watch(timeoutMs: number): void {
    if (this.#holders.size > 0 || (this.#askers.size === 0 && !this.#greeting)) this.#lastHeardAt = performance.now();
    // Timers run before reads, so bytes may be waiting unread.
    setImmediate(() => {
      if (performance.now() - this.#lastHeardAt < timeoutMs) return;
      this.close(new BlockhaulError('TIMEOUT', `the server was silent for ${formatDuration(timeoutMs / 1000)}`));
    }).unref();
  }
}
