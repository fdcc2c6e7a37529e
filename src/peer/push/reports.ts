import * as v from 'valibot';
import { BlockhaulError, type ErrorCode, type Failure } from '../../common/errors.js';
import type { FileOutcome } from '../results.js';
import { Count } from '../wire/listing.js';
import { decodePath, encodePath, isPlainPath, isWorkingFile } from '../../common/paths.js';

const path = v.pipe(v.string(), v.transform(decodePath));
const name = v.pipe(
  path,
  v.check((text) => text !== '' && !text.includes('/') && isPlainPath(text)),
);

const flag = v.optional(v.boolean(), false);
const globs = v.optional(v.pipe(v.array(v.pipe(v.string(), v.maxLength(1024))), v.maxLength(1024)));

export const Offer = v.object({
  names: v.array(name),
  into: v.optional(v.pipe(path, v.check(isPlainPath)), ''),
  delete: flag,
  maxDelete: v.optional(Count),
  backupDir: v.optional(
    v.pipe(
      path,
      v.check((text) => text !== '' && isPlainPath(text) && !isWorkingFile(text)),
    ),
  ),
  dryRun: flag,
  compare: v.optional(v.picklist(['time', 'content'])),
  links: v.optional(v.picklist(['safe', 'keep', 'follow'])),
  include: globs,
  exclude: globs,
  overwrite: flag,
  // The sender's own limits. The receiver does the fetching, so it is the one who can keep to them.
  connections: v.optional(v.pipe(Count, v.minValue(1))),
  bytesPerSecond: v.optional(v.pipe(v.number(), v.minValue(1))),
});

const KNOWN_CODES: ErrorCode[] = [
  ...(['NOT_FOUND', 'REFUSED', 'NETWORK', 'TIMEOUT', 'PROTOCOL', 'LIMIT_EXCEEDED', 'SOURCE_CHANGED'] as const),
  ...(['CHECKSUM_MISMATCH', 'FILE_EXISTS', 'FILE_LOCKED', 'DISK_FULL', 'FILE_SYSTEM'] as const),
];
const error = v.object({ code: v.fallback(v.picklist(KNOWN_CODES), 'SERVER_ERROR'), message: v.string() });

/** What the receiver of a push tells its sender, a line each. */
export const Report = v.variant('kind', [
  v.object({ kind: v.literal('accepted'), push: v.pipe(v.string(), v.regex(/^[\w-]{1,64}$/)) }),
  v.object({ kind: v.literal('connect') }),
  v.object({
    kind: v.literal('progress'),
    files: Count,
    size: Count,
    isListed: v.boolean(),
    filesSettled: Count,
    bytes: Count,
  }),
  v.object({ kind: v.picklist(['done', 'skipped']), path, size: Count, movedBytes: Count }),
  v.object({ kind: v.literal('failed'), path, error }),
  v.object({ kind: v.literal('deleted'), path, isFolder: v.boolean(), size: Count }),
  v.object({ kind: v.literal('warning'), message: v.string() }),
  v.object({ kind: v.literal('end'), error: v.optional(error) }),
]);

export function errorFrom(receiver: string, { code, message }: { code: ErrorCode; message: string }): BlockhaulError {
  return new BlockhaulError(code, `${receiver} reports: ${message}`);
}

/** `describe` words an error for the sender. */
export function reportOf(
  outcome: FileOutcome,
  describe: (error: BlockhaulError) => Omit<Failure, 'retryable'>,
): object {
  const { status, ...rest } = outcome;
  const error = outcome.status === 'failed' ? describe(outcome.error) : undefined;
  return { kind: status, ...rest, path: encodePath(outcome.path), error };
}
