import { Readable } from 'node:stream';
import { crc32 } from '../../common/crc.js';
import { BlockhaulError } from '../../common/errors.js';
import { borrowBuffer } from '../../common/spare-buffers.js';
import { KiB, MiB } from '../../common/units.js';
import { BlockMap } from '../../plan/block-map.js';
import { blocksBefore, isEndless } from '../../plan/layout.js';
import { checksumError, createHash, parseChecksum, type Checksum, type Hasher } from '../../store/checksum.js';
import { Ring } from '../../store/ring.js';
import type { Context } from '../context.js';
import type { FirstRequestPlan } from '../mirrors/first-response.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { DownloadResult, StreamOptions } from '../options.js';
import { Restart } from '../restart.js';
import { checkStreamOptions } from '../settings.js';
import type { Locator } from '../source.js';
import type { Download } from '../transfer.js';
import type { Workspace } from '../workspace.js';
import { layoutFor, mirrorsFor, runPasses, type Pass, type Receiver } from './passes.js';

const USUAL_WINDOW = 64 * MiB;
const PIECE_BYTES = 256 * KiB;
const BEGINNING_BYTES = 8 * KiB;
const LEAST_BLOCKS_A_WINDOW = 32;

/** Fetches a file in parallel into a window of memory, and hands it to a reader in order. */
export class StreamDownload implements Download, Receiver<number> {
  readonly readable = new Readable({ highWaterMark: PIECE_BYTES, read: () => this.#onRead() });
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
  #isWanted = false;
  #onDelivery: (() => void) | undefined;

  constructor(context: Context, url: Locator, options: StreamOptions) {
    this.#context = context;
    this.#url = url;
    this.#options = options;
  }

  discardOnStop(): void {}

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    checkStreamOptions(this.#options);
    const given = this.#options.checksum === undefined ? undefined : parseChecksum(this.#options.checksum);

    const mirrors = await context.stop.race(mirrorsFor(context, this.#url));
    context.checksum = given ?? (this.#options.range ? undefined : mirrors.all[0]!.endpoint.listed?.checksum);
    const size = await runPasses(context, mirrors, this);
    const checksum = (context.checksum = this.#checksum);
    const found = this.#hash?.digest('hex');
    if (checksum && found !== checksum.hex) throw checksumError(mirrors.all[0]!.label, checksum, found!);
    return { path: '-', size, skipped: false, resumedBytes: 0 };
  }

  planFirstRequest(): FirstRequestPlan {
    // A window that was asked for also bounds what the server is asked for.
    return {
      bytes: this.#options.window === undefined ? Infinity : this.#blockSize,
      gatherBytes: LONGEST_NOTICE_BYTES,
    };
  }

  async receive(pass: Pass): Promise<number> {
    const context = this.#context;
    const { whole, content } = pass.first;
    if (this.#delivered === 0) {
      if (pass.first.warning) context.warn(pass.first.warning);
      this.#checksum = context.checksum ??= content.digest;
      this.#hash = this.#checksum && createHash(this.#checksum.algorithm);
    }
    context.started('-', whole?.length ?? content.size);
    if (whole) {
      if (content.crc32 !== undefined && content.crc32 !== crc32(whole)) throw new Restart('changed');
      if (crc32(whole.subarray(0, this.#delivered)) !== this.#deliveredCrc) throw new Restart('changed');
      this.#push(Buffer.from(whole.subarray(this.#delivered)));
      return whole.length;
    }
    if (this.#delivered > (content.size ?? Infinity)) throw new Restart('changed');
    const { coordinate } = await import('./coordinate.js');
    const workspace = this.#openWindow(new BlockMap(layoutFor(pass, { blockSize: this.#blockSize })), pass.isOneStream);
    const size = await coordinate(context, pass, workspace, (coordinator) => {
      this.#onDelivery = () => coordinator.tick();
      return coordinator.fetchMissing();
    });
    this.#available = size;
    const drained = new Promise<void>((resolve) => (this.#onDelivery = () => this.#delivered === size && resolve()));
    this.#onRead(this.#isWanted);
    await context.stop.race(drained);
    this.#ring = undefined;
    return size;
  }

  startAgain({ why }: Restart): boolean {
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

  #openWindow(map: BlockMap, isOneStream: boolean): Workspace {
    const { layout } = map;
    const ring = (this.#ring = Ring.ofSize(isEndless(layout) ? this.#window : Math.min(this.#window, layout.size)));
    ring.readUpTo = this.#delivered;
    if (this.#delivered > 0)
      map.giveBack(map.take(1)!, { length: this.#delivered, crc: this.#deliveredCrc, source: 0 });
    return {
      map,
      isOneStream,
      store: { kind: 'ring', memory: ring.memory },
      beginning: () => this.#beginning,
      bounds: (lanes) => ({
        lanes,
        horizon: Math.max(
          map.firstMissing + (isOneStream || layout.blockSize > this.#window / 2 ? 1 : 0),
          blocksBefore(layout, this.#delivered + this.#window),
        ),
        // Half the window is in flight, so that a span which is late does not stop the others at once.
        mostBlocks: Math.max(1, Math.floor(this.#window / layout.blockSize / lanes / 2)),
      }),
      blockDone: () => {},
      advanced: ({ prefix }) => {
        this.#available = prefix;
        this.#deliver();
      },
    };
  }

  #onRead(isWanted = true): void {
    this.#isWanted = isWanted;
    // Later, since the reader may be asking from within a delivery.
    queueMicrotask(() => {
      const blockBefore = Math.floor(this.#delivered / this.#blockSize);
      this.#deliver();
      const hasMadeRoom = Math.floor(this.#delivered / this.#blockSize) > blockBefore;
      if (hasMadeRoom || this.#delivered === this.#available) this.#onDelivery?.();
    });
  }

  #deliver(): void {
    while (this.#isWanted && this.#ring && this.#delivered < this.#available) {
      const { buffer, length } = borrowBuffer(Math.min(PIECE_BYTES, this.#available - this.#delivered));
      const piece = Buffer.from(buffer, 0, length);
      this.#ring.read(piece, this.#delivered);
      this.#ring.readUpTo = this.#delivered + piece.length;
      this.#push(piece);
    }
  }

  #push(piece: Buffer): void {
    if (this.#delivered < BEGINNING_BYTES) {
      this.#beginning = Buffer.concat([this.#beginning, piece.subarray(0, BEGINNING_BYTES - this.#delivered)]);
    }
    this.#delivered += piece.length;
    this.#deliveredCrc = crc32(piece, this.#deliveredCrc);
    this.#hash?.update(piece);
    if (piece.length > 0) this.#isWanted = this.readable.push(piece);
  }
}
