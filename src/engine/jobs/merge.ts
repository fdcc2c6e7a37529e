import { asBlockhaulError, BlockhaulError, type ErrorCode } from '../../common/errors.js';
import { plural } from '../../common/text.js';
import type { Checksum } from '../../store/checksum.js';
import type { Context } from '../context.js';
import type { Coordinator } from '../coordinator.js';
import { Restart } from '../restart.js';
import { suspicionsAbout } from './blame.js';
import { checksumError } from './checksum-error.js';
import type { FileWorkspace } from './file-workspace.js';
import type { Pass } from './passes.js';

const MOST_REPAIRS = 5;
const LOCAL_CODES: ReadonlySet<ErrorCode> = new Set<ErrorCode>(['CANCELLED', 'DISK_FULL', 'FILE_SYSTEM', 'INTERNAL']);

/** Asks a peer something through the source's retries. A changed file starts again. */
export async function askPeer<T>(context: Context, { sources, opening }: Pass, question: () => Promise<T>): Promise<T> {
  const { source } = opening;
  for (;;) {
    const beganAt = performance.now();
    try {
      return await context.stop.race(question());
    } catch (thrown) {
      context.stop.check();
      const error = asBlockhaulError(thrown);
      if (error.code === 'SOURCE_CHANGED') throw new Restart('changed');
      await sources.failed(source, error, beganAt);
      if (source.isDropped) throw new Restart('lead-lost');
      await context.stop.sleep(source.restMs);
    }
  }
}

/** Takes a part file from its first missing block to the point where only its name is lacking. */
export class Merge {
  readonly #context: Context;
  readonly #pass: Pass;
  readonly #workspace: FileWorkspace;
  readonly #coordinator: Coordinator;

  constructor(context: Context, pass: Pass, workspace: FileWorkspace, coordinator: Coordinator) {
    this.#context = context;
    this.#pass = pass;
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
    const found = await workspace.disk.call('digest', size);
    if (found === checksum.hex || (await this.#repairByChecksum(checksum, size))) return size;
    const { sources, opening, isOneStream } = this.#pass;
    const mismatch = checksumError(opening.source.label, checksum, found);
    throw sources.blame(isOneStream ? [opening.source] : sources.live.filter(({ identity }) => identity), mismatch);
  }

  async #fill(damagedOnDisk?: Promise<number[]>): Promise<number> {
    const context = this.#context;
    for (let repairs = 0; ; repairs++) {
      const size = await this.#coordinator.fetchMissing();
      this.#workspace.save();
      let bad = (repairs === 0 && (await damagedOnDisk)) || [];
      if (bad.length === 0) bad = await this.#notVouchedFor();
      if (bad.length === 0) bad = await this.#join(size);
      if (bad.length === 0) return size;
      if (repairs === MOST_REPAIRS) {
        throw new BlockhaulError(
          'CHECKSUM_MISMATCH',
          `Blocks of ${context.path} keep arriving damaged. Check the disk and the source.`,
        );
      }
      context.warn(`Fetching ${plural(bad.length, 'damaged block')} of ${context.path} again.`);
      await this.#workspace.forget(bad);
    }
  }

  async #notVouchedFor(): Promise<number[]> {
    const { extension, stop } = this.#context;
    const { vouch } = extension;
    if (!vouch) return [];
    const { map } = this.#workspace;
    const etag = this.#pass.opening.source.identity!.etag;
    const vouched = await askPeer(this.#context, this.#pass, () => vouch(map.layout, etag, stop.signal));
    if (!vouched) return [];
    return map.blocksFrom(() => true).filter((block) => vouched[block] !== map.crcs[block]);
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
    const { sources } = this.#pass;
    const workspace = this.#workspace;
    for await (const { suspects, blocks } of suspicionsAbout(this.#context, this.#pass, workspace)) {
      sources.benched = new Set(suspects);
      try {
        if (blocks.length === 0 || sources.live.length === 0) continue;
        const whose = suspects.map(({ label }) => label).join(' and ') || 'an earlier run';
        this.#context.warn(`The checksum failed. Fetching ${plural(blocks.length, 'block')} from ${whose} again.`);
        await workspace.forget(blocks);
        await this.#fill();
      } catch (error) {
        // With the other sources gone, the failed checksum is the news.
        if (suspects.length > 0 && error instanceof BlockhaulError && !LOCAL_CODES.has(error.code)) return false;
        throw error;
      } finally {
        sources.benched = undefined;
      }
      if ((await workspace.disk.call('digest', size)) !== checksum.hex) continue;
      for (const suspect of suspects) sources.drop(suspect, 'the checksum holds only without its bytes');
      return true;
    }
    return false;
  }
}
