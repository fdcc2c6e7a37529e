import fs from 'node:fs';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { BlockhaulError, fileError, systemCode } from '../../common/errors.js';
import { KiB, MiB } from '../../common/units.js';
import type { OrderedOutput } from '../../engine/download/ordered-output.js';
import type { Transfer } from '../../engine/transfer.js';

/** Linux locks a pipe for a whole write, so with writes that fill it, its writer and its reader only take turns. */
const HALF_A_PIPE_BYTES = 32 * KiB;

/** Lets no pieces pile up in the sink, which would join them. */
function writeInPieces(
  sink: Writable,
  bytes: Buffer,
  pieceBytes: number,
  onDone: () => void,
  onError: (error: Error) => void,
): void {
  let at = 0;
  let unconfirmed = 0;
  const writeMore = (): void => {
    if (at >= bytes.length) return onDone();
    do {
      unconfirmed++;
      sink.write(bytes.subarray(at, (at += pieceBytes)), onWritten);
    } while (at < bytes.length && sink.writableLength === 0 && sink.writable);
  };
  const onWritten = (error?: Error | null): void => {
    if (error) onError(error);
    else if (--unconfirmed === 0) writeMore();
  };
  writeMore();
}

/** Writes a file in order to a device, or else to standard output. */
export async function pour(start: (output: OrderedOutput) => Transfer, device: string | undefined): Promise<void> {
  const sink = device ? fs.createWriteStream(device) : process.stdout;
  // Each write to a device is a trip to libuv's threads.
  const writeBytes = device ? MiB : HALF_A_PIPE_BYTES;
  let failure: unknown;
  const fail = (error: unknown): void => {
    failure ??= error;
    void transfer.cancel();
  };
  const transfer = start({
    pieceBytes: MiB,
    take: (bytes) => new Promise((resolve) => writeInPieces(sink, bytes, writeBytes, resolve, fail)),
  });
  sink.on('error', fail);
  try {
    await transfer.done;
    if (device) await finished(sink.end());
  } catch (error) {
    const cause = failure ?? error;
    // The reader has all that it wants, as with `| head`.
    if (systemCode(cause) === 'EPIPE' || systemCode(cause) === 'ECONNRESET') return;
    throw cause instanceof BlockhaulError ? cause : fileError(cause, device ?? 'standard output');
  }
}
