export { openQueue, type Queue } from './queue.js';
export type {
  AddOptions,
  AddResult,
  JobFailure,
  QueueOptions,
  QueueStatus,
  StatusOptions,
  WorkerStatus,
  WorkOptions,
} from './types.js';
