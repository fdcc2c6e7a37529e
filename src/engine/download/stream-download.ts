import { crc32 } from '../../common/crc.js';
import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { KiB, MiB } from '../../common/units.js';
import { BlockMap } from '../../plan/block-map.js';
import { blocksBefore, isEndless } from '../../plan/layout.js';
import { checksumError, createHash, parseChecksum, type Checksum, type Hasher } from '../../store/checksum.js';
import { Ring } from '../../store/ring.js';
import type { Context } from '../context.js';
import type { Coordinator } from '../spans/coordinator.js';
import type { FirstRequestPlan } from '../mirrors/first-response.js';
import { release } from '../mirrors/reply.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { DownloadResult, StreamOptions } from '../options.js';
import { Restart } from '../restart.js';
import { checkStreamOptions } from '../settings.js';
import type { Locator } from '../source.js';
import type { Download } from '../operation.js';
import type { Workspace } from '../spans/workspace.js';
import type { OrderedOutput } from './ordered-output.js';
import type { Attempt } from './attempts.js';
import { firstAttempt } from './locate.js';
import { ReaderHunger } from './reader-hunger.js';

const USUAL_WINDOW = 64 * MiB;
const BEGINNING_BYTES = 8 * KiB;
const LEAST_BLOCKS_A_WINDOW = 32;
/** Room is given out in steps. Behind a slow reader, each block would otherwise take a request of its own. */
const STEPS_A_WINDOW = 8;

/** Fetches a file in parallel into a window of memory, and hands it to a reader in order. */
export class StreamDownload implements Download {
  readonly #output: OrderedOutput;
  readonly #context: Context;
  readonly #url: Locator;
  readonly #options: StreamOptions;
  #checksum: Checksum | undefined;
  #hash: Hasher | undefined;
  #ring: Ring | undefined;
  #available = 0;
  #delivered = 0;
  /** Of all that was delivered: a source that has to start again must repeat exactly these bytes. */
  #deliveredCrc = 0;
  #isRepeating = false;
  #beginning = Buffer.alloc(0);
  /** Runs while the reader has bytes to take. */
  #delivery: Promise<void> | undefined;
  #coordinator: Coordinator | undefined;
  #hunger: ReaderHunger | undefined;
  #isLookDue = false;

  constructor(context: Context, url: Locator, options: StreamOptions, output: OrderedOutput) {
    this.#output = output;
    this.#context = context;
    this.#url = url;
    this.#options = options;
  }

  discardOnStop(): void {}

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    checkStreamOptions(this.#options);
    const given = this.#options.checksum === undefined ? undefined : parseChecksum(this.#options.checksum);

    const attempt = await firstAttempt(context, this.#url);
    context.checksum = given ?? (this.#options.range ? undefined : attempt.own.endpoint.listed?.checksum);
    const size = await this.#fetch(attempt);
    const checksum = (context.checksum = this.#checksum);
    const found = this.#hash?.digest('hex');
    if (checksum && found !== checksum.hex) throw checksumError(attempt.own.label, checksum, found!);
    if (!this.#options.range) await attempt.own.endpoint.confirm?.(context.stop.signal);
    return { path: '-', size, skipped: false, resumedBytes: 0 };
  }

  async #fetch(attempt: Attempt): Promise<number> {
    for (;;) {
      const first = await attempt.begin(this.#plan());
      try {
        return await this.#receive(attempt);
      } catch (error) {
        if (!(error instanceof Restart)) throw error;
        attempt.startAgain(error, this.#startAgain(error));
      } finally {
        release(this.#context, first);
      }
    }
  }

  #plan(): FirstRequestPlan {
    // A window that was asked for also bounds what the server is asked for.
    return {
      bytes: this.#options.window === undefined ? Infinity : this.#blockSize,
      gatherBytes: LONGEST_NOTICE_BYTES,
    };
  }

  async #receive(attempt: Attempt): Promise<number> {
    const context = this.#context;
    const { length, bytes, content } = attempt.first;
    const whole = length === undefined ? undefined : bytes;
    if (this.#delivered === 0) {
      if (attempt.first.warning) context.warn(attempt.first.warning);
      this.#checksum = context.checksum ??= content.digest;
      this.#hash = this.#checksum && createHash(this.#checksum.algorithm);
    }
    context.started('-', whole?.length ?? content.size);
    if (whole) {
      if (content.crc32 !== undefined && content.crc32 !== crc32(whole)) throw new Restart('changed');
      if (crc32(whole.subarray(0, this.#delivered)) !== this.#deliveredCrc) throw new Restart('changed');
      const rest = Buffer.from(whole.subarray(this.#delivered));
      if (rest.length > 0) await context.stop.race(this.#passOn(rest));
      return whole.length;
    }
    if (this.#delivered > (content.size ?? Infinity)) throw new Restart('changed');
    const { coordinate } = await import('./coordinate.js');
    const workspace = this.#openWindow(attempt);
    const size = await coordinate(context, attempt, workspace, (coordinator) => {
      this.#coordinator = coordinator;
      return coordinator.fetchMissing();
    });
    this.#offer(size);
    await context.stop.race(this.#delivery);
    context.stop.check();
    this.#ring = undefined;
    return size;
  }

  /** Throws if it cannot. True if the next attempt must be one stream. */
  #startAgain({ why }: Restart): boolean {
    this.#available = this.#delivered;
    if (why === 'changed' && this.#isRepeating) {
      const message =
        'The file changed at its source after a part of it had been passed on. Discard that part and run again.';
      throw new BlockhaulError('SOURCE_CHANGED', message);
    }
    // Other validators need not mean other bytes: one answer that repeats what was delivered can finish the stream.
    return (this.#isRepeating = this.#delivered > 0);
  }

  get #window(): number {
    return this.#options.window ?? USUAL_WINDOW;
  }

  get #blockSize(): number {
    return Math.min(MiB, Math.floor(this.#window / LEAST_BLOCKS_A_WINDOW));
  }

  #openWindow(attempt: Attempt): Workspace {
    const { isOneStream, first } = attempt;
    const layout = attempt.layout({ blockSize: this.#blockSize });
    const map = new BlockMap(layout);
    const capacity = isEndless(layout) ? this.#window : Math.min(this.#window, layout.size);
    const ring = (this.#ring = Ring.ofSize(capacity, this.#onWrite));
    ring.readUpTo = this.#delivered;
    const step = Math.ceil(this.#window / STEPS_A_WINDOW);
    const hunger = (this.#hunger = new ReaderHunger(first.mirror.hop.endpoint.route.tls !== undefined));
    if (this.#delivered > 0)
      map.giveBack(map.take(1)!, { length: this.#delivered, crc: this.#deliveredCrc, source: 0 });
    return {
      map,
      isOneStream,
      store: { kind: 'ring', memory: ring.memory },
      beginning: () => this.#beginning,
      isFedEnough: (now) => hunger.isFedEnough(now, this.#isReaderWaiting),
      bounds: (lanes) => ({
        lanes,
        horizon: Math.max(
          map.firstMissing + (isOneStream || layout.blockSize > this.#window / 2 ? 1 : 0),
          blocksBefore(layout, ring.readUpTo - (ring.readUpTo % step) + this.#window),
        ),
        // Half the window is in flight, so that a span which is late does not stop the others at once.
        mostBlocks: Math.max(1, Math.floor(this.#window / layout.blockSize / lanes / 2)),
      }),
      blockDone: () => {},
      advanced: ({ prefix }) => this.#offer(prefix),
    };
  }

  get #isReaderWaiting(): boolean {
    return !this.#delivery && !this.#output.untilWanted?.();
  }

  #passesBlockEnd(start: number, end: number): boolean {
    return Math.floor(end / this.#blockSize) > Math.floor(start / this.#blockSize);
  }

  /** Bytes that wait for the coordinator's clock leave the processor's caches, and hold up a small window. */
  readonly #onWrite = (start: number, end: number): void => {
    if (this.#delivery || this.#isLookDue || !this.#passesBlockEnd(start, end)) return;
    this.#isLookDue = true;
    queueMicrotask(() => {
      this.#isLookDue = false;
      this.#coordinator?.tick();
    });
  };

  /** The window holds the file up to here. */
  #offer(available: number): void {
    this.#available = available;
    if (this.#delivery || this.#delivered >= available) return;
    if (this.#isReaderWaiting) this.#hunger!.endWait();
    this.#delivery = this.#deliver().catch((error: unknown) => this.#context.stop.trigger(asBlockhaulError(error)));
  }

  async #deliver(): Promise<void> {
    // The first wait also keeps the reader from running in the middle of the coordinator's work.
    await this.#output.untilWanted?.();
    while (this.#delivered < this.#available && !this.#context.stop.reason) {
      const [ring, start] = [this.#ring!, this.#delivered];
      const piece = ring.view(start, Math.min(this.#output.pieceBytes, this.#available - start));
      await this.#passOn(piece);
      const end = (ring.readUpTo = start + piece.length);
      if (this.#passesBlockEnd(start, end) || end === this.#available) this.#coordinator?.tick();
      if (this.#delivered < this.#available) await this.#output.untilWanted?.();
    }
    this.#delivery = undefined;
    this.#hunger!.beginWait();
  }

  #passOn(piece: Buffer): Promise<void> | void {
    if (this.#delivered < BEGINNING_BYTES) {
      this.#beginning = Buffer.concat([this.#beginning, piece.subarray(0, BEGINNING_BYTES - this.#delivered)]);
    }
    this.#delivered += piece.length;
    this.#deliveredCrc = crc32(piece, this.#deliveredCrc);
    this.#hash?.update(piece);
    return this.#output.take(piece);
  }
}
