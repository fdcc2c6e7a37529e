import type { ErrorCode } from '../common/errors.js';

export const SOME_FILES_FAILED = 1;
export const USAGE = 2;

const EXIT_CODES: Readonly<Record<ErrorCode, number>> = {
  INTERNAL: 1,
  INVALID_INPUT: USAGE,
  NOT_FOUND: 3,
  REFUSED: 3,
  UNTRUSTED: 4,
  NETWORK: 4,
  TIMEOUT: 4,
  SERVER_ERROR: 4,
  PROTOCOL: 4,
  LIMIT_EXCEEDED: 4,
  SOURCE_CHANGED: 4,
  CHECKSUM_MISMATCH: 5,
  FILE_EXISTS: 6,
  FILE_LOCKED: 6,
  DISK_FULL: 6,
  FILE_SYSTEM: 6,
  CANCELLED: 130,
};

export function exitCodeFor(code: ErrorCode): number {
  return EXIT_CODES[code];
}
