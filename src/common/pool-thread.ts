// Stands in for `node:worker_threads`, whose loading would delay every small download by a millisecond.

/** The id of this thread if it is one of the pool's. It is 0 on the calling thread, even if that is a caller's worker. */
export let poolThreadId = 0;

export function joinPool(threadId: number): void {
  poolThreadId = threadId;
}
