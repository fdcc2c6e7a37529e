import fs from 'node:fs';
import path from 'node:path';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createCore } from '../api/engine.js';
import { BlockhaulError, fileError, invalidInput, systemCode } from '../common/errors.js';
import { giveBackBuffer } from '../common/spare-buffers.js';
import type { DownloadStream } from '../engine/core.js';
import type { Transfer } from '../engine/transfer.js';
import type { CommandContext } from './command.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from './get-options.js';

/** `-o /dev/null` and named pipes are written to in order, since they cannot be renamed into place. */
function deviceOf({ output, dir = '.' }: GetFlags): string | undefined {
  const file = output && output !== '-' && path.resolve(dir, output);
  const stats = file && fs.existsSync(file) && fs.statSync(file);
  return stats && (stats.isCharacterDevice() || stats.isFIFO()) ? file : undefined;
}

/** Whether the flags make sense only for one file. */
export function isForOneFile(flags: GetFlags): boolean {
  return flags.range !== undefined || flags.output === '-' || deviceOf(flags) !== undefined;
}

async function pour(stream: DownloadStream, device: string | undefined): Promise<void> {
  try {
    const sink = device ? fs.createWriteStream(device) : process.stdout;
    // Each piece is used again, since garbage of this size piles up faster than it is collected.
    const recycler = new Writable({
      write: (piece: Buffer, _, done) => void sink.write(piece, (error) => (giveBackBuffer(piece), done(error))),
      final: (done) => (device ? void sink.end(done) : done()),
    });
    sink.on('error', (error) => recycler.destroy(error));
    await pipeline(stream, recycler);
  } catch (error) {
    // The reader has all that it wants, as with `| head`.
    if (systemCode(error) === 'EPIPE' || systemCode(error) === 'ECONNRESET') return;
    throw error instanceof BlockhaulError ? error : fileError(error, device ?? 'standard output');
  }
}

/** Downloads one file, to disk or in order to a pipe. */
export async function getOne(url: string, flags: GetFlags, { signal }: CommandContext): Promise<void> {
  const { output, mirror: mirrors, checksum } = flags;
  if (output === '-' && flags.json) throw invalidInput('-o - and --json both need standard output. Leave one out.');
  const device = deviceOf(flags);
  const options = { ...downloadOptionsFrom(flags), mirrors, checksum, signal, range: flags.range };
  const display = flags.quiet ? undefined : await import('./display.js');
  const json = flags.json ? await import('./json-events.js') : undefined;
  const core = createCore(engineOptionsFrom(flags));
  const watch = (transfer: Transfer): Transfer => {
    display?.showTransfer(transfer, signal);
    json?.showAsJson(transfer, url);
    return transfer;
  };
  try {
    if (output === '-' || device) {
      const stream = core.stream(url, options);
      watch(stream.transfer);
      await pour(stream, device);
    } else await watch(core.download(url, { ...options, out: output })).done;
  } finally {
    await core.close();
  }
}
