import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createCore } from '../api/engine.js';
import { maskUrl } from '../common/text.js';
import { withScheme } from '../lists/address.js';
import { ListReader, type ListSource } from '../lists/list-reader.js';
import { HAS_SCHEME } from './addresses.js';
import { downloadOptionsFrom, engineOptionsFrom, type ListFlags, type TransferFlags } from './get-options.js';

/** The list is fetched whole first, since no server would wait for the hours that its files may take. */
async function* fetched(url: string, flags: TransferFlags, signal: AbortSignal): AsyncGenerator<Buffer> {
  const core = createCore(engineOptionsFrom(flags));
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-list-'));
  let fd: number;
  try {
    const { headers } = downloadOptionsFrom(flags);
    fd = fs.openSync((await core.download(url, { dir, out: 'list', headers, signal }).done).path, 'r');
  } finally {
    await core.close();
    // The descriptor outlives the name, so nothing is left however the run ends.
    await fs.promises.rm(dir, { recursive: true, force: true }).catch(() => {});
  }
  yield* fs.createReadStream('', { fd });
}

function sourceOf(input: string, flags: TransferFlags, signal: AbortSignal): { source: ListSource; name: string } {
  if (input === '-' || input === '/dev/stdin') return { source: process.stdin, name: 'standard input' };
  const url = fs.existsSync(input.split('/')[0]!) ? input : withScheme(input);
  return HAS_SCHEME.test(url)
    ? { source: fetched(url, flags, signal), name: maskUrl(url) }
    : { source: input, name: input };
}

/** Opens what `-i` names. An interruption ends a read that waits for a silent pipe. */
export function openList(
  input: string,
  flags: ListFlags & TransferFlags,
  signal: AbortSignal,
  onWarning: (message: string) => void,
): ListReader {
  const { encoding, column, base } = flags;
  const { source, name } = sourceOf(input, flags, signal);
  const list = new ListReader(source, { name, encoding, column, base, onWarning });
  signal.addEventListener('abort', () => list.close());
  return list;
}
