export type { BadLine, DownloadJob, Jobs, ListEntry } from './lists/job.js';
export type { ListOptions, ListSource } from './lists/list-reader.js';
export { readList } from './api/read-list.js';
export type { Outcome } from './batch/outcome.js';
export type { BatchOptions } from './batch/options.js';
export type { JsonError, JsonEvent } from './api/json-events.js';
export { BlockhaulError, type ErrorCode } from './common/errors.js';
export { download, Engine, list, stat, type BatchProgress } from './api/engine.js';
export type { ListingOptions } from './api/list.js';
export type { ListedEntry } from './engine/source.js';
export type { DownloadStream } from './engine/core.js';
export type { TransferEvents, TransferState } from './engine/events.js';
export type { Progress } from './engine/options.js';
export type {
  DownloadOptions,
  DownloadResult,
  EngineOptions,
  FileStat,
  StreamOptions,
  TraceEntry,
} from './engine/options.js';
export type { Transfer } from './engine/transfer.js';
