import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createCore } from '../api/engine.js';
import { BlockhaulError, fileError, invalidInput, systemCode } from '../common/errors.js';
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

export function isStreamed(flags: GetFlags): boolean {
  // Only a transfer by itself takes a range.
  return flags.range !== undefined || flags.output === '-' || deviceOf(flags) !== undefined;
}

async function pour(stream: DownloadStream, device: string | undefined): Promise<void> {
  try {
    await (device ? pipeline(stream, fs.createWriteStream(device)) : pipeline(stream, process.stdout, { end: false }));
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
