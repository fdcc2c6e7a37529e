/** Enough to keep a file server busy. Starting them takes about two milliseconds. */
const THREADS = 48;

/**
 * For commands that save many files. libuv makes slow file calls on four threads, unless it is told otherwise before
 * the first such call. A library may not do that to its caller's process.
 */
export function widenThreadPool(): void {
  process.env.UV_THREADPOOL_SIZE ??= String(THREADS);
}
