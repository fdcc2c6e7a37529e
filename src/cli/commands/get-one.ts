import fs from 'node:fs';
import path from 'node:path';
import { createCore } from '../../api/engine.js';
import { invalidInput } from '../../common/errors.js';
import type { Transfer } from '../../engine/transfer.js';
import type { CommandContext } from '../command.js';
import { downloadOptionsFrom, engineOptionsFrom, type GetFlags } from '../options/get-options.js';
import { pour } from '../output/pour.js';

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

/** Downloads one file, to disk or in order to a pipe. */
export async function getOne(url: string, flags: GetFlags, { signal }: CommandContext): Promise<void> {
  const { output, mirror: mirrors, checksum } = flags;
  if (output === '-' && flags.json) throw invalidInput('-o - and --json both need standard output. Leave one out.');
  const device = deviceOf(flags);
  const options = {
    ...downloadOptionsFrom(flags),
    mirrors,
    checksum,
    signal,
    range: flags.range,
    versionId: flags.versionId,
  };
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
