import fs from 'node:fs/promises';
import type { BlockSums } from '../../engine/source.js';
import type { PeerClient } from '../../peer/client/client.js';
import { blockSums, type FileVersion } from '../../peer/client/requests.js';
import { SUM_BYTES, summer } from '../../peer/wire/sums.js';
import { blockCount, blockLength, blockOffset, type Layout } from '../../plan/layout.js';

/** Has a peer check the blocks of one version of its file. */
export function blockSumsOf(client: PeerClient, version: FileVersion, isSparse: boolean): BlockSums {
  const holes: BlockSums['holes'] = async (layout, signal) => {
    const marks = await blockSums(client, version, 'zero', layout, signal);
    return [...marks.keys()].filter((block) => marks[block] === 1);
  };
  return {
    ...(isSparse && { holes }),

    async crcs(layout, signal) {
      const sums = await blockSums(client, version, 'crc32', layout, signal);
      return Uint32Array.from({ length: blockCount(layout) }, (_, block) => sums.readUInt32BE(block * SUM_BYTES.crc32));
    },

    async unchangedIn(older, layout, signal) {
      const failed = new AbortController();
      const asked = blockSums(client, version, 'sha256', layout, signal);
      asked.catch(() => failed.abort());
      // Both ends hash at the same time.
      const ours = await hashBlocks(older, layout, () => signal.aborted || failed.signal.aborted);
      const theirs = await asked;
      const sumAt = (block: number): Buffer =>
        theirs.subarray(block * SUM_BYTES.sha256, (block + 1) * SUM_BYTES.sha256);
      return ours.flatMap((sum, block) => (sum.equals(sumAt(block)) ? [block] : []));
    },
  };
}

/** The SHA-256 of as many blocks as the file holds whole. An unreadable file holds none. */
async function hashBlocks(file: string, layout: Layout, isStopped: () => boolean): Promise<Buffer[]> {
  const sums: Buffer[] = [];
  const handle = await fs.open(file, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW).catch(() => undefined);
  if (!handle) return sums;
  const sumOf = summer(handle.fd, 'sha256');
  for (let block = 0; block < blockCount(layout) && !isStopped(); block++) {
    const sum = await sumOf(blockOffset(layout, block), blockLength(layout, block)).catch(() => undefined);
    if (!sum) break;
    sums.push(sum);
  }
  await handle.close();
  return sums;
}
