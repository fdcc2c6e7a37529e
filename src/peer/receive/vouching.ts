import fs from 'node:fs/promises';
import { crc32 } from '../../common/crc.js';
import { type BlockhaulError, systemCode } from '../../common/errors.js';
import type { Endpoint, TransferExtension } from '../../engine/extension.js';
import { blockCount, blockLength, blockOffset, type Layout } from '../../plan/layout.js';
import type { PeerClient } from '../client/client.js';
import { blockSums, urlOf } from '../client/questions.js';
import type { Location } from '../client/remote.js';
import type { FileEntry } from '../wire/listing.js';
import { encodePath } from '../wire/names.js';
import { CRC_HEADER, OUR_VERSIONS, PROTOCOL_HEADER, protocolError } from '../wire/protocol.js';
import { SUM_BYTES, summer } from '../wire/sums.js';
import { PERMISSIONS } from './target.js';

/** The URL that the engine knows a file by, in its messages and its block map. It never holds a ticket's secret. */
export function engineUrl({ remote, fileId }: Location): string {
  return new URL(`peer://${remote.name}/${encodePath(fileId)}`).href;
}

export function endpointOf({ remote, fileId }: Location, etag?: string): Endpoint {
  const headers = { [PROTOCOL_HEADER]: OUR_VERSIONS, ...(etag && { 'if-match': etag }) };
  return { route: remote.route, target: `/files/${encodePath(fileId)}`, headers };
}

export function vouchSmall(body: Uint8Array, headers: ReadonlyMap<string, string>): boolean {
  const stated = headers.get(CRC_HEADER);
  return stated === undefined || parseInt(stated, 16) === crc32(body);
}

/** Caps and decisions go by the listing, so a file must be what was listed. */
export function notAsListed(client: PeerClient, fileId: string): BlockhaulError {
  return protocolError(client.remote.name, `${urlOf(client, fileId)} does not have the size that was listed`);
}

/** Ties a transfer to the version of a file that was listed, and has its sender vouch for every block. */
export function extensionFor(
  client: PeerClient,
  fileId: string,
  entry: FileEntry,
  hasMirrors: boolean,
): TransferExtension {
  const version = { fileId, etag: entry.etag };
  // Mirrors are there to finish what the peer cannot, so its absence must not fail the file.
  const unlessMirrored = (error: unknown): undefined | Promise<never> =>
    hasMirrors && systemCode(error) !== 'SOURCE_CHANGED' ? undefined : Promise.reject(error);
  return {
    listedSize: entry.size,
    modifiedMs: entry.modifiedMs,
    mode: entry.mode & PERMISSIONS,
    vouchSmall(body, headers) {
      if (body.length !== entry.size) throw notAsListed(client, fileId);
      return vouchSmall(body, headers);
    },
    async vouch(layout, _etag, signal) {
      const sums = await blockSums(client, version, 'crc32', layout, signal).catch(unlessMirrored);
      return (
        sums &&
        Uint32Array.from({ length: blockCount(layout) }, (_, block) => sums.readUInt32BE(block * SUM_BYTES.crc32))
      );
    },
    async unchangedBlocks(olderCopy, layout, _etag, signal) {
      const failed = new AbortController();
      const asked = blockSums(client, version, 'sha256', layout, signal);
      asked.catch(() => failed.abort());
      // Both ends hash at the same time.
      const ours = await hashBlocks(olderCopy, layout, () => signal.aborted || failed.signal.aborted);
      const theirs = await asked.catch(unlessMirrored);
      if (!theirs) return [];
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
