import { asBlockhaulError, BlockhaulError, toFailure } from '../common/errors.js';
import { quoted } from '../common/text.js';
import type { Exchange, Verdict } from '../engine/transport.js';
import { Inflow, type InflowSettings } from '../net/inflow.js';
import { fileContent, type Content } from '../plan/version.js';
import { troubleIn } from './closing.js';
import type { FtpRequest } from './messages.js';
import { FtpRefusal, type FtpReply } from './refusal.js';
import { sizeIn } from './replies.js';
import type { FtpSession } from './session.js';

export { FtpSession } from './session.js';

/** Whether the server restarts at an offset. It is asked once a login. */
const canRestart = new WeakMap<FtpSession, boolean>();

const wrongLength = (): BlockhaulError =>
  new BlockhaulError('PROTOCOL', 'the server sent another number of bytes than the size that it stated');

/** One request for a file: SIZE and MDTM, which tell its version, then REST and RETR. */
export class Retrieval {
  readonly #request: FtpRequest;
  readonly #exchange: Exchange;
  readonly #inflow: Inflow;
  #session: FtpSession | undefined;
  #content: Content | undefined;
  #position = 0;
  #hasStarted = false;
  #isOver = false;
  /** The last byte of the file. It waits for the server's word that it was the last, which a wrong offset would not get. */
  #lastByte: Buffer | undefined;
  /** From the first command to the server's agreement to send. */
  latencyMs = 0;

  constructor(request: FtpRequest, exchange: Exchange, settings: InflowSettings) {
    this.#request = request;
    this.#exchange = exchange;
    this.#inflow = new Inflow(settings, {
      room: () => (this.#hasStarted ? exchange.room() : 0),
      take: (bytes) => this.#take(bytes),
      setFlowing: (isFlowing) => this.#session!.setFlowing(isFlowing),
    });
  }

  /** The exchange has had its end. The session may still be winding up. */
  get isOver(): boolean {
    return this.#isOver;
  }

  /** Ends when the session is free again. `isKept`: it has served before. */
  async run(session: FtpSession, isKept: boolean): Promise<void> {
    this.#session = session;
    const { path } = this.#request;
    const beganAt = performance.now();
    try {
      const content = (this.#content = await this.#describe(session));
      const { start, size } = content;
      if (start > 0 && start >= size!) {
        const error = new BlockhaulError('REFUSED', 'the file ends before the part that was asked for');
        return this.#refuse('range-refused', error, 213, size);
      }
      this.#position = start;
      const onStart = (): void => {
        if (this.#isOver) return;
        this.latencyMs = performance.now() - beganAt;
        this.#hasStarted = true;
        this.#exchange.onResponse({ content, verdict: undefined, head: { reply: 150 } });
        this.#inflow.drain();
      };
      const { message } = await session.receive(
        `RETR ${path}`,
        { onStart, onData: (bytes) => this.#inflow.push(bytes) },
        start,
      );
      // A stated size tells for itself whether all has come.
      const trouble = size === undefined ? troubleIn(message, path) : undefined;
      if (trouble?.isSure)
        throw new BlockhaulError('PROTOCOL', `the server ended the transfer with ${quoted(trouble.line)}`);
      this.#inflow.afterBacklog(() => this.#finish());
    } catch (thrown) {
      const error = thrown instanceof FtpRefusal && !this.#hasStarted ? await this.#explain(thrown) : thrown;
      const isStale = isKept && !this.#content && asBlockhaulError(error).code === 'NETWORK';
      if (this.#hasStarted) this.#inflow.afterBacklog(() => this.fail(error));
      else this.fail(error, isStale);
    }
  }

  wake(): void {
    this.#inflow.drain();
  }

  fail(error: unknown, isStale = false): void {
    if (error instanceof FtpRefusal && !this.#hasStarted) {
      return this.#refuse(error.isBusy ? 'busy' : 'failed', error, error.reply);
    }
    if (this.#end()) this.#exchange.onBreak(asBlockhaulError(error), isStale);
  }

  async #describe(session: FtpSession): Promise<Content> {
    const { path, range, listed } = this.#request;
    // Only a server that lacks a command or the file may leave the size or the time unknown.
    const ask = async (line: string): Promise<FtpReply> => {
      const reply = await session.command(line);
      if (reply.code >= 400 && reply.code < 500) throw new FtpRefusal(reply);
      return reply;
    };
    const size = sizeIn(await ask(`SIZE ${path}`));
    const listedMs = listed?.size === size ? listed?.modifiedMs : undefined;
    const modifiedMs = (await session.modifiedMsOf(path, ask)) ?? listedMs;
    if (!canRestart.has(session)) canRestart.set(session, (await ask('REST 0')).code === 350);
    return fileContent({ size, modifiedMs }, range, canRestart.get(session)! && size !== undefined);
  }

  /** 550 stands for a missing file, a forbidden one and a folder alike. */
  async #explain(refusal: FtpRefusal): Promise<FtpRefusal> {
    if (refusal.reply !== 550) return refusal;
    const session = this.#session!;
    const reply = refusal.answer;
    const entered = await session.command(`CWD ${this.#request.path}`).catch(() => reply);
    if (entered.code >= 300) {
      return this.#content?.size === undefined ? refusal : new FtpRefusal(reply, ['REFUSED', 'it may not be read']);
    }
    // Relative paths would now lead elsewhere.
    session.close();
    return new FtpRefusal(reply, ['INVALID_INPUT', 'it is a folder. Add -r to fetch all that is in it']);
  }

  #take(bytes: Buffer): void {
    const { end = Infinity, size } = this.#content!;
    const left = end - this.#position;
    this.#position += bytes.length;
    if (bytes.length < left) return this.#exchange.onBody(bytes);
    if (end === size && bytes.length === left) {
      this.#lastByte = Buffer.from(bytes.subarray(-1));
      return left > 1 ? this.#exchange.onBody(bytes.subarray(0, -1)) : undefined;
    }
    this.#session!.stopData();
    if (end === size) return this.fail(wrongLength());
    this.#exchange.onBody(bytes.subarray(0, left));
    if (this.#end()) this.#exchange.onEnd();
  }

  #finish(): void {
    if (this.#isOver) return;
    if (this.#position !== (this.#content!.size ?? this.#position)) return this.fail(wrongLength());
    if (this.#lastByte) this.#exchange.onBody(this.#lastByte);
    if (this.#end()) this.#exchange.onEnd();
  }

  #refuse(kind: Verdict['kind'], error: BlockhaulError, reply: number, size?: number): void {
    if (!this.#end()) return;
    const verdict = { kind, failure: toFailure(error), mayBeExpiry: false, retryAfterMs: undefined, size };
    this.#exchange.onResponse({ content: undefined, verdict, head: { reply } });
    this.#exchange.onEnd();
  }

  /** True only the first time. */
  #end(): boolean {
    if (this.#isOver) return false;
    this.#inflow.stop();
    return (this.#isOver = true);
  }
}
