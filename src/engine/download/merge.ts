import { asBlockhaulError, BlockhaulError, type ErrorCode } from '../../common/errors.js';
import { plural } from '../../common/text.js';
import { checksumError, type Checksum, type Pieces } from '../../store/checksum.js';
import type { Fetcher } from '../context.js';
import type { Coordinator } from '../spans/coordinator.js';
import type { Mirror } from '../mirrors/mirror.js';
import { Restart } from '../restart.js';
import type { BlockSums } from '../source.js';
import { repairGuesses } from './blame.js';
import type { FileWorkspace } from './file-workspace.js';
import type { Attempt } from './attempts.js';

const MOST_REPAIRS = 5;
const LOCAL_CODES: ReadonlySet<ErrorCode> = new Set<ErrorCode>(['CANCELLED', 'DISK_FULL', 'FILE_SYSTEM', 'INTERNAL']);

const isOfSource = (error: unknown): boolean => error instanceof BlockhaulError && !LOCAL_CODES.has(error.code);

/** Asks the source for block sums, with its retries. Undefined if it cannot say, and mirrors finish the file. */
export async function askForSums<T>(
  context: Fetcher,
  { mirrors, first: { mirror } }: Attempt,
  ask: (sums: BlockSums, signal: AbortSignal) => Promise<T>,
): Promise<T | undefined> {
  const { blockSums } = mirror.endpoint;
  // The sums are of the whole file's blocks.
  while (blockSums && !context.options.range) {
    const beganAt = performance.now();
    try {
      return await context.stop.race(ask(blockSums, context.stop.signal));
    } catch (thrown) {
      context.stop.check();
      const error = asBlockhaulError(thrown);
      if (error.code === 'SOURCE_CHANGED') throw new Restart('changed');
      if (mirrors.all.length > 1) break;
      await mirrors.failed(mirror, error, beganAt);
      await context.stop.sleep(mirror.retryInMs);
    }
  }
  return undefined;
}

/** Takes a part file from its first missing block to the point where only its name is lacking. */
export class Merge {
  readonly #context: Fetcher;
  readonly #attempt: Attempt;
  readonly #workspace: FileWorkspace;
  readonly #coordinator: Coordinator;
  readonly #pieces: Pieces | undefined;
  /** How often each mirror has been asked for the bad pieces. */
  readonly #turns = new Map<Mirror, number>();

  constructor(context: Fetcher, attempt: Attempt, workspace: FileWorkspace, coordinator: Coordinator, pieces?: Pieces) {
    this.#pieces = pieces;
    this.#context = context;
    this.#attempt = attempt;
    this.#workspace = workspace;
    this.#coordinator = coordinator;
  }

  /** Returns the file's size. */
  async complete(checksum: Checksum | undefined): Promise<number> {
    const workspace = this.#workspace;
    // What the map claims is checked while the rest arrives, so that a resume need not wait for the disk.
    const claimed = workspace.map.blocksFrom(() => true);
    const damaged = claimed.length > 0 ? workspace.disk.call('findBad', claimed) : Promise.resolve([]);
    damaged.catch(() => {});
    const size = await this.#fill(damaged);
    if (!checksum) return size;
    const found = workspace.digest ?? (await workspace.disk.call('digest', size));
    if (found === checksum.hex || (await this.#repairByChecksum(checksum, size))) return size;
    const { mirrors, first, isOneStream } = this.#attempt;
    const mismatch = checksumError(first.mirror.label, checksum, found);
    throw mirrors.blame(isOneStream ? [first.mirror] : mirrors.live.filter(({ version }) => version), mismatch);
  }

  async #fill(damagedOnDisk?: Promise<number[]>): Promise<number> {
    const context = this.#context;
    const { mirrors } = this.#attempt;
    // Every mirror gets its turn at the bad pieces.
    const mostRepairs = MOST_REPAIRS + (this.#pieces ? mirrors.all.length - 1 : 0);
    let supplier: Mirror | undefined;
    for (let repairs = 0; ; repairs++) {
      const size = await (supplier ? this.#fetchFrom(supplier) : this.#coordinator.fetchMissing());
      this.#workspace.save();
      supplier = undefined;
      let bad = (repairs === 0 && (await damagedOnDisk)) || [];
      if (bad.length === 0) bad = await this.#verifyBlocks();
      if (bad.length === 0 && (bad = await this.#verifyPieces()).length > 0) supplier = this.#nextSupplier(bad);
      if (bad.length === 0) bad = await this.#join(size);
      if (bad.length === 0) return size;
      if (repairs === mostRepairs) {
        const message = `Blocks of ${context.path} keep arriving damaged. Check the disk and the source.`;
        const damaged = new BlockhaulError('CHECKSUM_MISMATCH', message);
        // A mirror that was set aside for serving no ranges may be the right one.
        throw this.#pieces ? mirrors.blame(mirrors.live, damaged) : damaged;
      }
      const whence = supplier ? `, from ${supplier.label}` : '';
      context.warn(`Fetching ${plural(bad.length, 'damaged block')} of ${context.path} again${whence}.`);
      await this.#workspace.forget(bad);
    }
  }

  /** Fetches what is missing from one mirror, or from the others if that one fails. */
  async #fetchFrom(supplier: Mirror): Promise<number> {
    const { mirrors } = this.#attempt;
    const { benched } = mirrors;
    mirrors.benched = new Set(mirrors.all.filter((mirror) => mirror !== supplier));
    try {
      if (!supplier.isDropped) return await this.#coordinator.fetchMissing();
    } catch (error) {
      if (!isOfSource(error)) throw error;
      mirrors.drop(supplier, 'it fails to send the damaged blocks');
    } finally {
      mirrors.benched = benched;
    }
    return this.#coordinator.fetchMissing();
  }

  /** The blocks whose CRC is not the one that the source has. */
  async #verifyBlocks(): Promise<number[]> {
    const { map } = this.#workspace;
    const crcs = await askForSums(this.#context, this.#attempt, (sums, signal) => sums.crcs(map.layout, signal));
    return crcs ? map.blocksFrom(() => true).filter((block) => crcs[block] !== map.crcs[block]) : [];
  }

  async #verifyPieces(): Promise<number[]> {
    const { disk, isOneStream } = this.#workspace;
    return this.#pieces && !isOneStream ? disk.call('findBadPieces', this.#pieces) : [];
  }

  /**
   * The mirrors take turns at all the bad blocks, and the one that sent the fewest of them goes first. None is dropped
   * for a bad piece, since it may have the only good copy of another.
   */
  #nextSupplier(bad: readonly number[]): Mirror | undefined {
    const { live } = this.#attempt.mirrors;
    if (live.length < 2) return undefined;
    const { map } = this.#workspace;
    const isBad = new Set(bad);
    const sentBy = ({ id }: Mirror): number =>
      map.blocksFrom((from) => from === id).filter((block) => isBad.has(block)).length;
    const turnsOf = (mirror: Mirror): number => this.#turns.get(mirror) ?? 0;
    const mayHelp = (mirror: Mirror): number => Number(mirror.version !== undefined && sentBy(mirror) < bad.length);
    const [next] = live.sort((a, b) => turnsOf(a) - turnsOf(b) || mayHelp(b) - mayHelp(a) || sentBy(a) - sentBy(b));
    this.#turns.set(next!, turnsOf(next!) + 1);
    return next;
  }

  async #join(size: number): Promise<number[]> {
    const { map, store, disk } = this.#workspace;
    this.#context.state = 'merging';
    this.#context.emit('merging');
    if (store.blockFolders.length === 0 || size === 0) return [];
    return disk.call(
      'join',
      map.blocksFrom(() => true),
    );
  }

  async #repairByChecksum(checksum: Checksum, size: number): Promise<boolean> {
    const { mirrors } = this.#attempt;
    const workspace = this.#workspace;
    for await (const { suspects, blocks } of repairGuesses(this.#context, this.#attempt, workspace)) {
      mirrors.benched = new Set(suspects);
      try {
        if (blocks.length === 0 || mirrors.live.length === 0) continue;
        const whose = suspects.map(({ label }) => label).join(' and ') || 'an earlier run';
        this.#context.warn(`The checksum failed. Fetching ${plural(blocks.length, 'block')} from ${whose} again.`);
        await workspace.forget(blocks);
        await this.#fill();
      } catch (error) {
        // With the other sources gone, the failed checksum is the news.
        if (suspects.length > 0 && isOfSource(error)) return false;
        throw error;
      } finally {
        mirrors.benched = undefined;
      }
      if ((await workspace.disk.call('digest', size)) !== checksum.hex) continue;
      for (const suspect of suspects) mirrors.drop(suspect, 'the checksum holds only without its bytes');
      return true;
    }
    return false;
  }
}
