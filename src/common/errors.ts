import { printable } from './text.js';

/** Why something failed. Codes are stable; later releases may add more. */
export type ErrorCode =
  /** An option, URL or list that cannot be understood. */
  | 'INVALID_INPUT'
  /** The source has no such file. */
  | 'NOT_FOUND'
  /** The source, a proxy or a peer turned the request down. */
  | 'REFUSED'
  /** A certificate or a peer's key is not the expected one. */
  | 'UNTRUSTED'
  /** A connection could not be made, or broke. */
  | 'NETWORK'
  /** The other end stayed silent for too long. */
  | 'TIMEOUT'
  /** The server reported a fault of its own, or asked for a pause. */
  | 'SERVER_ERROR'
  /** The other end broke the protocol. */
  | 'PROTOCOL'
  /** A stated cap was passed. */
  | 'LIMIT_EXCEEDED'
  /** The file changed at its source, and starting again was impossible or did not help. */
  | 'SOURCE_CHANGED'
  | 'CHECKSUM_MISMATCH'
  /** A different file has the name already. */
  | 'FILE_EXISTS'
  /** Another run is writing the same file. */
  | 'FILE_LOCKED'
  | 'DISK_FULL'
  /** Any other fault of the local file system. */
  | 'FILE_SYSTEM'
  /** Stopped by `cancel()`, `close()` or an `AbortSignal`. */
  | 'CANCELLED'
  /** A fault in Blockhaul itself, or in a callback that it was given. */
  | 'INTERNAL';

const WORTH_RETRYING: ReadonlySet<ErrorCode> = new Set<ErrorCode>([
  'NETWORK',
  'TIMEOUT',
  'SERVER_ERROR',
  'PROTOCOL',
  'SOURCE_CHANGED',
  'FILE_LOCKED',
  'DISK_FULL',
  'CANCELLED',
]);

export function isWorthRetrying(code: ErrorCode): boolean {
  return WORTH_RETRYING.has(code);
}

interface ErrorDetails {
  retryable?: boolean;
  status?: number;
  cause?: unknown;
}

/** The only error that Blockhaul throws. Its message is one line that is safe to print. */
export class BlockhaulError extends Error {
  override readonly name = 'BlockhaulError';
  readonly code: ErrorCode;
  /** Whether the same call can succeed later. */
  readonly retryable: boolean;
  /** The HTTP status, where an answer caused the error. */
  readonly status: number | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(printable(message), details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.retryable = details.retryable ?? isWorthRetrying(code);
    this.status = details.status;
  }
}

/** An error as plain data, since an `Error` loses its fields between threads. */
export interface Failure {
  code: ErrorCode;
  message: string;
  retryable: boolean;
  status?: number | undefined;
}

export function toFailure(error: unknown): Failure {
  const { code, message, retryable, status } = asBlockhaulError(error);
  return { code, message, retryable, status };
}

export function fromFailure({ code, message, retryable, status }: Failure): BlockhaulError {
  return new BlockhaulError(code, message, { retryable, status });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of an error from Node, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

export function asBlockhaulError(error: unknown): BlockhaulError {
  return error instanceof BlockhaulError ? error : new BlockhaulError('INTERNAL', messageOf(error), { cause: error });
}

export function invalidInput(message: string): BlockhaulError {
  return new BlockhaulError('INVALID_INPUT', message);
}

const FILE_CAUSES: Readonly<Record<string, string>> = {
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  EROFS: 'the file system is read-only',
  ENOENT: 'no such file or folder',
  ENOTDIR: 'a part of the path is not a folder',
  EEXIST: 'a file is in the way',
  EISDIR: 'it is a folder',
  ELOOP: 'a symbolic link is in the way',
  ENAMETOOLONG: 'the name is too long',
  EMFILE: 'too many files are open (see ulimit -n)',
};

/** Explains a failed file operation on `path`. */
export function fileError(error: unknown, path: string): BlockhaulError {
  if (error instanceof BlockhaulError) return error;
  const code = systemCode(error) ?? '';
  if (code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG') {
    const cause =
      code === 'EFBIG'
        ? 'the file passes the largest size allowed there (4 GiB on FAT32; see also ulimit -f). Make room on a disk without that limit and move its .blockhaul files there'
        : 'the disk is full. Make room';
    return new BlockhaulError('DISK_FULL', `Cannot write ${path}: ${cause}, then run again to resume.`, {
      cause: error,
    });
  }
  return new BlockhaulError('FILE_SYSTEM', `Cannot use ${path}: ${FILE_CAUSES[code] ?? messageOf(error)}.`, {
    cause: error,
  });
}

/** The message is a clause, for the caller to put after the URL. */
export function protocolError(what: string): BlockhaulError {
  return new BlockhaulError('PROTOCOL', `the server sent ${what}`);
}

/** Explains an error of the file system, which knows its own path, and passes on any other. */
export function localFault(thrown: unknown, otherwise: string): BlockhaulError {
  if (!systemCode(thrown)) return asBlockhaulError(thrown);
  const { dest, path: file } = thrown as { dest?: string; path?: string };
  return fileError(thrown, dest ?? file ?? otherwise);
}

export function cancelled(): BlockhaulError {
  return new BlockhaulError('CANCELLED', 'Cancelled.');
}
