import { fileError } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import { FROM_EARLIER_RUN, type BlockMap, type PartialBlock } from '../../plan/block-map.js';
import { blockLength } from '../../plan/layout.js';
import type { Bounds, Planner } from '../../plan/planner.js';
import type { FileSpec } from '../../store/block-io.js';
import type { Algorithm } from '../../store/checksum.js';
import type { PartStore } from '../../store/part-store.js';
import { Disk } from '../actors/disk.js';
import type { DiskUser } from '../context.js';
import type { Workspace } from '../spans/workspace.js';

const SAVE_EVERY_MS = 100;
const HASH_STEP_BYTES = 4 * MiB;

/** A part file that is being filled: it keeps the map saved, and the hash close behind the bytes. */
export class FileWorkspace implements Workspace {
  readonly map: BlockMap;
  readonly store: FileSpec;
  readonly isOneStream: boolean;
  readonly #context: DiskUser;
  readonly #parts: PartStore;
  readonly #algorithm: Algorithm | undefined;
  #savedAt = 0;
  #restoredBytes = 0;
  #hashedUpTo = 0;
  disk: Disk;
  isHashedByWorker = false;
  digest: string | undefined;
  adoption: Workspace['adoption'];

  constructor(
    context: DiskUser,
    parts: PartStore,
    map: BlockMap,
    isOneStream: boolean,
    algorithm: Algorithm | undefined,
  ) {
    this.#context = context;
    this.#parts = parts;
    this.#algorithm = algorithm;
    this.map = map;
    this.store = parts.spec;
    this.isOneStream = isOneStream;
    this.disk = this.#newDisk();
  }

  get resumedBytes(): number {
    const blocks = this.map.blocksFrom((mirror) => mirror === FROM_EARLIER_RUN);
    return blocks.reduce((bytes, block) => bytes + blockLength(this.map.layout, block), this.#restoredBytes);
  }

  /** Takes over the half-done blocks of an earlier run, as far as they are sound. */
  async restore(partial: readonly PartialBlock[]): Promise<void> {
    const sound = await this.disk.call('keepSound', partial);
    this.map.restore(sound);
    this.#restoredBytes = sound.reduce((bytes, { length }) => bytes + length, 0);
  }

  bounds(lanes: number): Bounds {
    return { lanes, horizon: Infinity, mostBlocks: Infinity };
  }

  blockDone(block: number): void {
    this.#parts.touch(block);
  }

  advanced(progress: Pick<Planner, 'prefix' | 'partial'>, now: number): void {
    const { prefix } = progress;
    if (now - this.#savedAt >= SAVE_EVERY_MS) {
      this.#savedAt = now;
      this.save(progress.partial);
    }
    if (this.#algorithm && !this.isHashedByWorker && !this.digest && prefix - this.#hashedUpTo >= HASH_STEP_BYTES) {
      this.#hashedUpTo = prefix;
      // A failure shows again when the digest is asked for.
      this.disk.call('hashUpTo', prefix).catch(() => {});
    }
  }

  save(partial: readonly PartialBlock[] = this.map.partial): void {
    try {
      this.#parts.save(this.map, this.isOneStream ? [] : partial);
    } catch (error) {
      throw fileError(error, this.store.path);
    }
  }

  /** Has bad blocks fetched again, and the hash taken again. */
  async forget(blocks: readonly number[]): Promise<void> {
    this.map.forget(blocks);
    for (const block of blocks) this.#parts.touch(block);
    await this.disk.close();
    this.disk = this.#newDisk();
    this.#hashedUpTo = 0;
    this.digest = undefined;
  }

  #newDisk(): Disk {
    const { pool, stop } = this.#context;
    const { layout, crcs } = this.map;
    return new Disk(pool, { spec: this.store, layout, crcs, algorithm: this.#algorithm ?? 'sha256' }, stop);
  }
}
