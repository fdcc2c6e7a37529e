import { crc32 } from '../../common/crc.js';
import { MiB } from '../../common/units.js';
import { blockCount, blockLength, blockOffset, MOST_BLOCKS } from '../../plan/layout.js';
import { Refusal } from '../wire/refusal.js';
import { crcBytes, SUM_BYTES, summer, type SumKind } from '../wire/sums.js';
import { CrcNotes } from './crc-notes.js';
import type { ServerResponse } from './respond.js';
import { checkVersion, type OpenFile, fileChanged } from './version.js';

/** Sums leave at least this often, so that the client can tell a slow disk from a dead peer. */
const BATCH_MS = 100;
let crcOfHole: number | undefined;

export async function sendSums(file: OpenFile, query: URLSearchParams, response: ServerResponse): Promise<void> {
  const kind = query.get('kind') as SumKind;
  const layout = { size: file.size, blockSize: Number(query.get('block')) };
  if (!Object.hasOwn(SUM_BYTES, kind)) throw new Refusal(400, '"kind" must be crc32, sha256 or zero');
  if (!Number.isSafeInteger(layout.blockSize) || layout.blockSize < 1) throw new Refusal(400, '"block" must be a size');
  const blocks = blockCount(layout);
  if (blocks > MOST_BLOCKS) throw new Refusal(413, `the file has more than ${MOST_BLOCKS} blocks of that size`);

  const found = kind === 'sha256' ? undefined : CrcNotes.of(file);
  const notes = found?.layout.blockSize === layout.blockSize ? found : undefined;
  const mayUseNotes = kind === 'crc32' && !query.has('fresh');
  const sumOf = summer(file.fd, kind);
  response.head(200, `etag: ${file.etag}\r\ncontent-length: ${blocks * SUM_BYTES[kind]}\r\n`);
  const batch: Buffer[] = [];
  let sentAt = performance.now();
  for (let block = 0; block < blocks; block++) {
    const length = blockLength(layout, block);
    const noted = mayUseNotes ? notes?.get(block) : undefined;
    const sum = noted === undefined ? await sumOf(blockOffset(layout, block), length) : crcBytes(noted);
    if (!sum) throw fileChanged();
    if (kind === 'crc32') notes?.set(block, sum.readUInt32BE());
    else if (sum[0] && length === MiB) notes?.set(block, (crcOfHole ??= crc32(Buffer.alloc(MiB))));
    batch.push(sum);
    if (performance.now() - sentAt < BATCH_MS && block < blocks - 1) continue;
    checkVersion(file);
    await response.outflow.send(Buffer.concat(batch.splice(0)));
    sentAt = performance.now();
  }
}
