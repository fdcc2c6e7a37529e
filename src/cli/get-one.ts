import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { BlockhaulError, fileError, invalidInput, systemCode } from '../common/errors.js';
import { EngineCore, type DownloadStream } from '../engine/core.js';
import type { TransferExtension } from '../engine/extension.js';
import type { Transfer } from '../engine/transfer.js';
import type { CommandContext } from './command.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from './get-options.js';

/** `-o /dev/null` and named pipes are written to in order, since they cannot be renamed into place. */
function isDevice(file: string): boolean {
  const stats = fs.existsSync(file) && fs.statSync(file);
  return stats && (stats.isCharacterDevice() || stats.isFIFO());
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
export async function getOne(
  url: string,
  flags: GetFlags,
  { signal }: CommandContext,
  extension?: TransferExtension,
): Promise<void> {
  const { output, dir = '.', mirror: mirrors, checksum } = flags;
  if (output === '-' && flags.json) throw invalidInput('-o - and --json both need standard output. Leave one out.');
  const device =
    output && output !== '-' && isDevice(path.resolve(dir, output)) ? path.resolve(dir, output) : undefined;
  const options = { ...downloadOptionsFrom(flags), mirrors, checksum, signal };
  const display = flags.quiet ? undefined : await import('./display.js');
  const json = flags.json ? await import('./json-events.js') : undefined;
  const core = new EngineCore(engineOptionsFrom(flags));
  const watch = (transfer: Transfer): Transfer => {
    display?.showTransfer(transfer, signal);
    json?.showAsJson(transfer, url);
    return transfer;
  };
  try {
    if (output === '-' || device) {
      const stream = core.stream(url, options, extension);
      watch(stream.transfer);
      await pour(stream, device);
    } else await watch(core.download(url, { ...options, out: output }, extension)).done;
  } finally {
    await core.close();
  }
}
