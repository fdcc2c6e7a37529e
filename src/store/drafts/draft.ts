import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc32 } from '../../common/crc.js';
import { fileError, systemCode, toFailure, type Failure } from '../../common/errors.js';
import { borrowBuffer, giveBackBuffer } from '../../common/spare-buffers.js';
import { KiB, MiB } from '../../common/units.js';
import { createHash, digestOf, type Algorithm, type Checksum, type Hasher } from '../checksum.js';
import { attempt } from '../file-calls.js';
import { modeWhileUnfinished, writeFully } from '../files.js';
import { CannotRename, giveName, seal, type Finish } from '../publish.js';
import type { DraftDisk } from './draft-disk.js';

/** Where a body may be written before it has a name. It is plain data. */
export interface DraftPlace {
  /** That of the file. It is absolute, and ends in a separator. */
  folder: string;
  /** Whether the draft goes into the run's stage in that folder. */
  isStaged: boolean;
  /** The id of the run that owns the draft. */
  run: string;
  mode: number | undefined;
}

/** What a draft must prove, and what it then becomes. */
export interface PublishOrder extends Finish {
  file: string;
  checksum: Checksum | undefined;
  crc32: number | undefined;
}

/** Only a draft whose name is `taken` lives on. `lost`: something else has removed it. */
export type Publication =
  'published' | 'published-slowly' | 'taken' | 'lost' | 'other-crc' | { otherDigest: string } | { failure: Failure };

const NOTHING = new Uint8Array();
const PIECE_BYTES = 256 * KiB;
const PIECES_A_TURN = 16;
/** What is taken in while a slow file system is still making the file. */
const MOST_WAITING_BYTES = MiB;

/**
 * The one writer of first responses. A body stays in memory until it is published, unless it is spilled to the disk
 * before. It gets its name only once it is whole and verified.
 */
export class Draft {
  length = 0;
  /** Its path, from when it is spilled or published until it has the final one. */
  name: string | undefined;
  /** That of all that is written, if it was spilled with an algorithm. */
  hash: Hasher | undefined;
  readonly #place: Omit<DraftPlace, 'run'> | undefined;
  readonly #disk: DraftDisk | undefined;
  #algorithm: Algorithm | undefined;
  #memory: Uint8Array = NOTHING;
  #ownsMemory = true;
  /** The bytes are in the file, and in memory no more. */
  #isSpilled = false;
  #fd: number | undefined;
  #opening: Promise<void> | undefined;
  #failure: unknown;
  #isSealed = false;
  #ownName = '';

  /** Without a place, it can only be read. */
  constructor(place: Omit<DraftPlace, 'run'> | undefined, disk: DraftDisk | undefined) {
    this.#place = place;
    this.#disk = disk;
  }

  /** What is in memory. It is valid until the next call. */
  get bytes(): Uint8Array {
    return this.#memory.length === this.length ? this.#memory : this.#memory.subarray(0, this.length);
  }

  get room(): number {
    return this.#opening ? Math.max(0, MOST_WAITING_BYTES - this.length) : Infinity;
  }

  /** `expected` is the length of the whole body, if that is known. */
  write(bytes: Uint8Array, expected?: number): void {
    if (this.#failure) throw this.#failure;
    const length = this.length + bytes.length;
    if (this.#isSpilled) writeFully(this.#fd!, bytes, this.length);
    else {
      if (length > this.#memory.length)
        this.#enlarge(expected !== undefined && expected >= length ? expected : 2 * length);
      this.#memory.set(bytes, this.length);
    }
    this.hash?.update(bytes);
    this.length = length;
  }

  /** Takes a whole body that stays its caller's. */
  borrow(bytes: Uint8Array): void {
    this.#memory = bytes;
    this.#ownsMemory = false;
    this.length = bytes.length;
  }

  /** Goes on in a file. A failure shows at the next write, or when the draft is published. */
  spill(algorithm: Algorithm | undefined): void {
    this.#algorithm = algorithm;
    this.hash = algorithm && createHash(algorithm).update(this.bytes);
    const moveToFile = (fd: number): void => {
      this.#fd = fd;
      writeFully(fd, this.bytes, 0);
      this.#isSpilled = true;
      this.forgetBytes();
    };
    const fail = (error: unknown): void => void (this.#failure = error);
    try {
      const opened = this.#create();
      if (typeof opened === 'number') return moveToFile(opened);
      this.#opening = opened.then(moveToFile).catch(fail);
      void this.#opening.then(() => (this.#opening = undefined));
    } catch (error) {
      fail(error);
    }
  }

  /** Settles once a spilled draft has its file, or has failed to get one. */
  get opening(): Promise<void> | undefined {
    return this.#opening;
  }

  get isSpilled(): boolean {
    return this.#isSpilled;
  }

  get isOnSlowDisk(): boolean {
    return this.#disk!.pace.isSlow;
  }

  /** All its bytes in order. Each piece is valid until the next. */
  *pieces(): Generator<Buffer> {
    if (!this.#isSpilled) return yield Buffer.from(this.#memory.buffer, this.#memory.byteOffset, this.length);
    const fd = this.#fd ?? fs.openSync(this.name!, 'r');
    const buffer = Buffer.allocUnsafeSlow(PIECE_BYTES);
    try {
      for (let at = 0, read; at < this.length && (read = fs.readSync(fd, buffer, 0, PIECE_BYTES, at)) > 0; at += read)
        yield buffer.subarray(0, Math.min(read, this.length - at));
    } finally {
      if (fd !== this.#fd) fs.closeSync(fd);
    }
  }

  /** Whether a file of the same length has the same bytes. */
  async equals(file: string): Promise<boolean> {
    await this.#opening;
    if (!this.#isSpilled) {
      const present = this.#disk!.pace.isSlow ? await fs.promises.readFile(file) : fs.readFileSync(file);
      return present.equals(this.bytes);
    }
    const present = await fs.promises.open(file, 'r');
    try {
      const buffer = Buffer.allocUnsafeSlow(PIECE_BYTES);
      for (const piece of this.pieces()) {
        const { bytesRead } = await present.read(buffer, 0, piece.length);
        if (!piece.equals(buffer.subarray(0, bytesRead))) return false;
      }
      return true;
    } finally {
      await present.close();
    }
  }

  /** It never rejects, and waits for nothing on a quick disk. After `taken` it may be called again. */
  async publish(order: PublishOrder): Promise<Publication> {
    const { pace } = this.#disk!;
    try {
      if (!this.#isSealed) {
        if (this.#opening) await this.#opening;
        if (this.#failure) throw this.#failure;
        if (this.#isSpilled && order.checksum && order.checksum.algorithm !== this.#algorithm)
          await this.#hashAgain(order.checksum.algorithm);
        const mismatch = this.#verify(order);
        if (mismatch) return await this.#endWith(mismatch);
        let finish: Finish = order;
        if (!this.#isSpilled) {
          // Its bytes are verified, so it need not be private meanwhile.
          const created = this.#create(order.mode);
          this.#fd = typeof created === 'number' ? created : await created;
          if (order.mode !== undefined && this.#disk!.hasMode(this.#fd, this.#place!.folder, order.mode))
            finish = {
              modifiedMs: order.modifiedMs,
              mode: undefined,
              note: order.note,
              fsync: order.fsync,
              overwrite: order.overwrite,
            };
          const filling = pace.calls.fill(this.#fd, this.bytes);
          if (filling) await filling;
        }
        const fd = this.#fd!;
        this.#fd = undefined;
        const sealing = seal(pace.calls, fd, this.name!, finish);
        if (sealing) await sealing;
        this.#isSealed = true;
      }
      const naming = giveName(pace.calls, this.name!, order.file, order);
      if (!(typeof naming === 'boolean' ? naming : await naming)) return 'taken';
    } catch (thrown) {
      // A draft that cannot be renamed is left to the user, unless it would go with its stage.
      const error = thrown instanceof CannotRename && this.#place!.isStaged ? thrown.cause : thrown;
      if (error instanceof CannotRename) this.name = undefined;
      const isLost = this.#isSealed && systemCode(error) === 'ENOENT';
      return this.#endWith(isLost ? 'lost' : { failure: toFailure(fileError(error, order.file)) });
    }
    this.#giveUpName();
    this.forgetBytes();
    return pace.isSlow ? 'published-slowly' : 'published';
  }

  /** It never rejects. With `isRenamed`, the file has become another's, and stays. */
  async discard(isRenamed = false): Promise<void> {
    if (this.#opening) await this.#opening;
    this.forgetBytes();
    const fd = this.#fd;
    const name = this.name;
    this.#fd = undefined;
    if (fd !== undefined) await attempt(() => this.#disk!.pace.calls.close(fd));
    if (name === undefined) return;
    if (isRenamed || (await attempt(() => this.#disk!.pace.calls.remove(name)))) this.#giveUpName();
  }

  #endWith(publication: Publication): Promise<Publication> {
    return this.discard().then(() => publication);
  }

  /** For an algorithm that only the response has told. */
  async #hashAgain(algorithm: Algorithm): Promise<void> {
    const hash = (this.hash = createHash(algorithm));
    let count = 0;
    for (const piece of this.pieces()) {
      hash.update(piece);
      if (++count % PIECES_A_TURN === 0) await nextTurn();
    }
  }

  #verify({ checksum, crc32: statedCrc }: PublishOrder): Publication | undefined {
    if (statedCrc !== undefined && !this.#isSpilled && crc32(this.bytes) !== statedCrc) return 'other-crc';
    if (!checksum) return undefined;
    const digest = this.#isSpilled ? this.hash!.digest('hex') : digestOf(checksum.algorithm, this.bytes);
    return digest === checksum.hex ? undefined : { otherDigest: digest };
  }

  #create(mode = modeWhileUnfinished(this.#place!.mode)): number | Promise<number> {
    const { folder, isStaged } = this.#place!;
    this.name = folder + (isStaged ? this.#disk!.stage : '') + (this.#ownName = this.#disk!.takeName());
    return this.#disk!.create(this.name, mode);
  }

  #giveUpName(): void {
    this.#disk!.giveBackName(this.#ownName);
    this.name = undefined;
  }

  #enlarge(length: number): void {
    const memory = borrowBuffer(length);
    if (this.length > 0) memory.set(this.bytes);
    this.forgetBytes();
    this.#memory = memory;
  }

  /** All that a draft needs which has never had a file. */
  forgetBytes(): void {
    if (this.#ownsMemory) giveBackBuffer(this.#memory);
    this.#memory = NOTHING;
  }
}
