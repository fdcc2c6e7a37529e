import { ListReader } from '../lists/list-reader.js';
import type { ListFlags } from './get-options.js';

/** Opens what `-i` names. An interruption ends a read that waits for a silent pipe. */
export function openList(
  input: string,
  { encoding }: ListFlags,
  signal: AbortSignal,
  onWarning: (message: string) => void,
): ListReader {
  const isStandardInput = input === '-' || input === '/dev/stdin';
  const name = isStandardInput ? 'standard input' : input;
  const list = new ListReader(isStandardInput ? process.stdin : input, { name, encoding, onWarning });
  signal.addEventListener('abort', () => list.close());
  return list;
}
