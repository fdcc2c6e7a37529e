import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { entryFilter, type FilterOptions } from '../../batch/filter.js';
import { maskUrl } from '../../common/text.js';
import type { EngineCore } from '../../engine/core.js';
import type { SourceOptions } from '../../engine/options.js';
import { withScheme } from '../../lists/address.js';
import { ListReader, type ListSource } from '../../lists/list-reader.js';
import { HAS_SCHEME } from './addresses.js';
import { downloadOptionsFrom, type ListFlags, type TransferFlags } from './get-options.js';

/** The list is fetched whole first, since no server would wait for the hours that its files may take. */
async function* fetched(
  core: EngineCore,
  url: string,
  flags: TransferFlags,
  { signal, onWarning }: SourceOptions,
): AsyncGenerator<Buffer> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-list-'));
  let fd: number;
  try {
    const { headers } = downloadOptionsFrom(flags);
    fd = fs.openSync((await core.download(url, { dir, out: 'list', headers, signal, onWarning }).done).path, 'r');
  } finally {
    // The descriptor outlives the name, so nothing is left however the run ends.
    await fs.promises.rm(dir, { recursive: true, force: true }).catch(() => {});
  }
  yield* fs.createReadStream('', { fd });
}

function sourceOf(
  core: EngineCore,
  input: string,
  flags: TransferFlags,
  options: SourceOptions,
): { source: ListSource; name: string } {
  if (input === '-' || input === '/dev/stdin') return { source: process.stdin, name: 'standard input' };
  const url = fs.existsSync(input.split('/')[0]!) ? input : withScheme(input);
  return HAS_SCHEME.test(url)
    ? { source: fetched(core, url, flags, options), name: maskUrl(url) }
    : { source: input, name: input };
}

/** Opens what `-i` names. An interruption ends a read that waits for a silent pipe. */
export function openList(
  core: EngineCore,
  input: string,
  flags: ListFlags & TransferFlags & FilterOptions,
  signal: AbortSignal,
  onWarning: (message: string) => void,
): ListReader {
  const { encoding, column, base } = flags;
  const { source, name } = sourceOf(core, input, flags, { signal, onWarning });
  const list = new ListReader(source, {
    name,
    encoding,
    column,
    base,
    onWarning,
    filter: () => entryFilter(flags, onWarning),
  });
  signal.addEventListener('abort', () => list.close());
  return list;
}
