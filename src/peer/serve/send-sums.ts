import type { ServerResponse } from 'node:http';
import { blockCount, blockLength, blockOffset, MOST_BLOCKS } from '../../plan/layout.js';
import { Refusal } from '../wire/refusal.js';
import { crcBytes, SUM_BYTES, summer } from '../wire/sums.js';
import { CrcNotes } from './crc-notes.js';
import { write } from './respond.js';
import { assertUnchanged, type OpenFile, fileChanged } from './version.js';

/** Sums leave at least this often, so that the client can tell a slow disk from a dead peer. */
const BATCH_MS = 100;

export async function sendSums(file: OpenFile, query: URLSearchParams, response: ServerResponse): Promise<void> {
  const kind = query.get('kind');
  const layout = { size: Number(file.stats.size), blockSize: Number(query.get('block')) };
  if (kind !== 'crc32' && kind !== 'sha256') throw new Refusal(400, '"kind" must be crc32 or sha256');
  if (!Number.isSafeInteger(layout.blockSize) || layout.blockSize < 1) throw new Refusal(400, '"block" must be a size');
  const { etag } = file;
  const blocks = blockCount(layout);
  if (blocks > MOST_BLOCKS) throw new Refusal(413, `the file has more than ${MOST_BLOCKS} blocks of that size`);

  const found = kind === 'crc32' ? CrcNotes.of(etag, file.stats) : undefined;
  const notes = found?.layout.blockSize === layout.blockSize ? found : undefined;
  const sumOf = summer(file.fd, kind);
  response.writeHead(200, { etag, 'content-length': blocks * SUM_BYTES[kind] });
  const batch: Buffer[] = [];
  let sentAt = performance.now();
  for (let block = 0; block < blocks; block++) {
    const noted = notes?.get(block);
    const sum =
      noted === undefined ? await sumOf(blockOffset(layout, block), blockLength(layout, block)) : crcBytes(noted);
    if (!sum) throw fileChanged();
    notes?.set(block, sum.readUInt32BE());
    batch.push(sum);
    if (performance.now() - sentAt < BATCH_MS && block < blocks - 1) continue;
    assertUnchanged(file);
    await write(response, Buffer.concat(batch.splice(0)));
    sentAt = performance.now();
  }
  response.end();
}
