export { BlockhaulError, type ErrorCode } from './common/errors.js';
export { download, Engine } from './engine.js';
export type { DownloadStream } from './engine/core.js';
export type { Progress, TransferEvents, TransferState } from './engine/events.js';
export type { DownloadOptions, DownloadResult, EngineOptions, StreamOptions, TraceEntry } from './engine/options.js';
export type { Transfer } from './engine/transfer.js';
