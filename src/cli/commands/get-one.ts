import fs from 'node:fs';
import path from 'node:path';
import { finished } from 'node:stream/promises';
import { createCore } from '../../api/engine.js';
import { BlockhaulError, fileError, invalidInput, systemCode } from '../../common/errors.js';
import { MiB } from '../../common/units.js';
import type { OrderedOutput } from '../../engine/download/ordered-output.js';
import type { Transfer } from '../../engine/transfer.js';
import type { CommandContext } from '../command.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from '../options/get-options.js';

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

/** Writes a file in order to a device, or else to standard output. */
async function pour(start: (output: OrderedOutput) => Transfer, device: string | undefined): Promise<void> {
  const sink = device ? fs.createWriteStream(device) : process.stdout;
  let failure: unknown;
  const fail = (error: unknown): void => {
    failure ??= error;
    void transfer.cancel();
  };
  const transfer = start({
    pieceBytes: MiB,
    take: (bytes) => new Promise((resolve) => sink.write(bytes, (error) => (error ? fail(error) : resolve()))),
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

/** Downloads one file, to disk or in order to a pipe. */
export async function getOne(url: string, flags: GetFlags, { signal }: CommandContext): Promise<void> {
  const { output, mirror: mirrors, checksum } = flags;
  if (output === '-' && flags.json) throw invalidInput('-o - and --json both need standard output. Leave one out.');
  const device = deviceOf(flags);
  const options = { ...downloadOptionsFrom(flags), mirrors, checksum, signal, range: flags.range };
  const display = flags.quiet ? undefined : await import('../output/display.js');
  const json = flags.json ? await import('../output/json-events.js') : undefined;
  const core = createCore(engineOptionsFrom(flags), { ownsThread: true });
  const watch = (transfer: Transfer): Transfer => {
    display?.showTransfer(transfer, signal);
    json?.showAsJson(transfer, url);
    return transfer;
  };
  try {
    if (output === '-' || device) await pour((output) => watch(core.pour(url, options, output)), device);
    else await watch(core.download(url, { ...options, out: output })).done;
  } finally {
    await core.close();
  }
}
