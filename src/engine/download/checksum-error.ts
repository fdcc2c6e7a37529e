import { BlockhaulError } from '../../common/errors.js';
import type { Checksum } from '../../store/checksum.js';

export function checksumError(label: string, { algorithm, hex }: Checksum, found: string): BlockhaulError {
  return new BlockhaulError(
    'CHECKSUM_MISMATCH',
    `${label} has the ${algorithm} ${found}, not ${hex}. Check the checksum and the URL.`,
  );
}
