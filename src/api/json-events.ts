import type { ErrorCode } from '../common/errors.js';

export interface JsonError {
  code: ErrorCode;
  message: string;
  retryable: boolean;
  /** The HTTP status, where an answer caused the error. */
  status?: number;
}

/** Which file an event is about. */
export interface JsonSource {
  /** Without a password and without the values of its query. */
  url: string;
  /** The line of the list, if the file came from one. */
  line?: number;
}

export interface JsonCounts {
  downloaded: number;
  /** Files that were there already. */
  skipped: number;
  /** Entries that repeat an earlier one. */
  duplicates: number;
  /** Files and bad lines. */
  failed: number;
  /** What came over the network in this run. */
  bytes: number;
}

export interface JsonFileProgress extends JsonSource {
  path?: string;
  bytes: number;
  size?: number;
  bytesPerSecond: number;
  secondsLeft?: number;
  connections: number;
}

export type JsonEventBody =
  | ({ type: 'started'; path: string; size?: number; resumedBytes: number } & JsonSource)
  | ({ type: 'retry'; attempt: number; delayMs: number; error: JsonError } & JsonSource)
  | ({ type: 'warning'; message: string } & Partial<JsonSource>)
  | ({
      type: 'completed';
      path: string;
      size: number;
      skipped: boolean;
      resumedBytes: number;
      verifiedBy?: string;
    } & JsonSource)
  | ({ type: 'duplicate' } & JsonSource)
  /** A bad line has no `url`. */
  | ({ type: 'failed'; error: JsonError } & Partial<JsonSource>)
  /** `total` is there once the number of files is known. */
  | ({ type: 'progress'; total?: number; bytesPerSecond: number; active: JsonFileProgress[] } & JsonCounts)
  | { type: 'deleted'; path: string; isFolder: boolean; size: number }
  /** What a dry run would do. */
  | { type: 'planned'; action: 'fetch' | 'delete'; path: string; size: number }
  /** It ends a dry run, in place of `summary`. `unsized` files are not in `size`. */
  | {
      type: 'plan';
      files: number;
      size: number;
      skipped: number;
      failed: number;
      unsized: number;
      deleted: number;
      deletedSize: number;
    }
  /** The last event. `error` says why the run stopped before its end. */
  | ({ type: 'summary'; seconds: number; error?: JsonError } & JsonCounts);

/**
 * One line that `--json` writes. `time` is in milliseconds since 1970. Later releases may add types and fields
 * within version 1, so ignore those that you do not know.
 */
export type JsonEvent = { version: 1; time: number } & JsonEventBody;
