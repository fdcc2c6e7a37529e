import { asBlockhaulError, BlockhaulError, protocolError, toFailure } from '../common/errors.js';
import type { Exchange, Verdict } from '../engine/transport.js';
import { Inflow, type InflowSettings } from '../net/inflow.js';
import { differ, fileContent, SETTLED_MS, type Content } from '../plan/version.js';
import type { SftpHead, SftpRequest } from './messages.js';
import { kindOf, REPLY, REQUEST, STATUS, type Attributes, type Reply } from './packets.js';
import { ReadAhead, type Read } from './read-ahead.js';
import { isEndOfFile, LoginRefusal, refusalIn, SftpRefusal } from './refusal.js';
import { IGNORED, pathField, type SftpSession } from './session.js';

export { SftpSession } from './session.js';

const FOR_READING = 1;
const NO_ATTRIBUTES = 0;

const isOtherVersion = (a: Pick<Attributes, 'size' | 'modifiedMs'>, b: Attributes): boolean =>
  differ(a.size, b.size) || differ(a.modifiedMs, b.modifiedMs);
const changed = (retryable: boolean): BlockhaulError =>
  new BlockhaulError('SOURCE_CHANGED', 'the file changed while it was fetched. Try again once it is still', {
    retryable,
  });

/** One request for a file, in two round trips: OPEN and STAT, then the reads and an FSTAT that shows the file unchanged. */
export class Retrieval {
  readonly #request: SftpRequest;
  readonly #exchange: Exchange;
  readonly #inflow: Inflow;
  readonly #onOver: (retrieval: Retrieval) => void;
  #session: SftpSession | undefined;
  #handle: Buffer | undefined;
  #version!: Attributes;
  #content: Content | undefined;
  #reads!: ReadAhead;
  /** FSTAT requests under way. */
  #checks = 0;
  /** It waits for the last check, since a span is taken for done by its bytes alone. */
  #lastByte: Buffer | undefined;
  #isOver = false;
  latencyMs = 0;

  constructor(request: SftpRequest, exchange: Exchange, settings: InflowSettings, onOver: (of: Retrieval) => void) {
    this.#request = request;
    this.#exchange = exchange;
    this.#onOver = onOver;
    this.#inflow = new Inflow(settings, {
      room: () => exchange.room(),
      take: (bytes) => exchange.onBody(bytes),
      setFlowing: (isFlowing) => this.#session!.setFlowing(this, isFlowing),
    });
  }

  /** `isKept`: the session has served before. `isAlone`: it has no other request. */
  async run(session: SftpSession, isKept: boolean, isAlone: boolean): Promise<void> {
    this.#session = session;
    const path = pathField(this.#request.path);
    const beganAt = performance.now();
    const [opened, described] = await Promise.allSettled([
      session.call(REQUEST.open, [path, FOR_READING, NO_ATTRIBUTES], REPLY.handle),
      session.call(REQUEST.stat, [path], REPLY.attrs),
    ]);
    this.latencyMs = performance.now() - beganAt;
    try {
      if (opened.status === 'fulfilled') this.#handle = opened.value.bytes();
      const version = described.status === 'fulfilled' ? described.value.attributes() : undefined;
      if (version && !this.#accepts(version)) return;
      // A server that is out of handles says only that it failed.
      if (opened.status === 'rejected' && !isAlone && (opened.reason as SftpRefusal).reply === STATUS.failure)
        return this.fail(new BlockhaulError('NETWORK', 'the server opens no more files'), true);
      if (opened.status === 'rejected') throw opened.reason;
      if (described.status === 'rejected') throw described.reason;
      this.#begin(version!);
    } catch (error) {
      this.fail(error, isKept && asBlockhaulError(error).code === 'NETWORK');
    }
  }

  wake(): void {
    this.#inflow.drain();
  }

  fail(error: unknown, isStale = false): void {
    if (!this.#content && error instanceof SftpRefusal) this.#refuse('failed', error, error.reply);
    else if (error instanceof LoginRefusal) this.#refuse('failed', error, 'login');
    else if (this.#end()) this.#exchange.onBreak(asBlockhaulError(error), isStale);
  }

  /** If not, it has told the exchange why. */
  #accepts(version: Attributes): boolean {
    const { size = 0 } = version;
    const start = this.#request.range?.start ?? 0;
    const kind = kindOf(version);
    if (kind === 'folder' || kind === 'other') {
      const what = kind === 'folder' ? 'a folder. Add -r to fetch all that is in it' : 'a device, a pipe or a socket';
      this.#refuse('failed', new BlockhaulError('INVALID_INPUT', `it is ${what}`));
    } else if (isOtherVersion(this.#request, version)) this.#refuse('failed', changed(false));
    else if (size > 0 && start >= size) {
      const error = new BlockhaulError('REFUSED', 'the file ends before the part that was asked for');
      this.#refuse('range-refused', error, STATUS.eof, size);
    }
    return !this.#isOver;
  }

  #begin(version: Attributes): void {
    const { modifiedMs } = (this.#version = version);
    // A file of /proc has content, though its size is 0.
    const size = version.size || undefined;
    const content = (this.#content = fileContent({ size, modifiedMs }, this.#request.range, size !== undefined));
    content.isDateWeak = Date.now() - (modifiedMs ?? 0) < SETTLED_MS;
    this.#reads = new ReadAhead(content.start, content.end ?? Infinity, (bytes) => this.#take(bytes));
    this.#exchange.onResponse({ content, verdict: undefined, head: { status: STATUS.ok } });
    // The name may have gone to another file between OPEN and STAT. No byte of that must join those of other requests.
    if (content.start > 0 || content.end !== size || size! > this.#session!.readBytes) this.#check();
    this.#goOn();
  }

  #goOn(): void {
    if (this.#isOver) return;
    const reads = this.#reads.next(this.#session!.readBytes);
    for (const read of reads) this.#read(read);
    if (reads.length > 0 && this.#reads.hasAskedForAll) this.#check();
    if (!this.#reads.isDone || this.#checks > 0) return;
    if (this.#reads.position < (this.#content!.end ?? 0)) return this.fail(changed(true));
    if (this.#lastByte) this.#inflow.push(this.#lastByte);
    this.#inflow.afterBacklog(() => this.#end() && this.#exchange.onEnd());
  }

  #read(read: Read): void {
    const { position, end } = read;
    const onData = (bytes: Buffer, left: number): void => {
      if (this.#isOver) return;
      if (read.position === position && bytes.length + left === 0) throw protocolError('no bytes for a read');
      this.#reads.take(read, bytes, left);
      if (left === 0) this.#goOn();
    };
    const onReply = (reply: Reply): void => {
      const error = refusalIn(reply);
      if (!isEndOfFile(error)) return this.#onBreak(error);
      this.#reads.meetEnd(read);
      this.#goOn();
    };
    this.#session!.read(this.#handle!, position, end - position, { onData, onReply, onBreak: this.#onBreak });
  }

  #check(): void {
    const onReply = (reply: Reply): void => {
      this.#checks--;
      // Not every server has FSTAT.
      if (reply.type === REPLY.attrs && isOtherVersion(this.#version, reply.attributes())) this.fail(changed(true));
      this.#goOn();
    };
    this.#checks++;
    this.#session!.send(REQUEST.fstat, [this.#handle!], { onReply, onBreak: this.#onBreak });
  }

  #take(bytes: Buffer): void {
    if (this.#reads.position !== this.#content!.end) return this.#inflow.push(bytes);
    this.#lastByte = Buffer.from(bytes.subarray(-1));
    if (bytes.length > 1) this.#inflow.push(bytes.subarray(0, -1));
  }

  readonly #onBreak = (error: BlockhaulError): void => this.#inflow.afterBacklog(() => this.fail(error));

  #refuse(
    kind: Verdict['kind'],
    error: BlockhaulError,
    status: SftpHead['status'] = STATUS.failure,
    size?: number,
  ): void {
    if (!this.#end()) return;
    const verdict = { kind, failure: toFailure(error), mayBeExpiry: false, retryAfterMs: undefined, size };
    this.#exchange.onResponse({ content: undefined, verdict, head: { status } });
    this.#exchange.onEnd();
  }

  /** True only the first time. */
  #end(): boolean {
    if (this.#isOver) return false;
    this.#isOver = true;
    this.#inflow.stop();
    this.#session?.setFlowing(this, true);
    if (this.#handle) this.#session!.send(REQUEST.close, [this.#handle], IGNORED);
    this.#onOver(this);
    return true;
  }
}
