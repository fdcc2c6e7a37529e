import path from 'node:path';
import type { Worker } from 'node:worker_threads';
import { expect, onTestFinished } from 'vitest';
import { coreOf } from '../../src/engine/core.js';
import type { BatchOptions, Engine } from '../../src/index.js';
import { until } from './cli.js';
import { MiB, tempDir } from './files.js';
import { startOrigin } from './origin.js';

/** The URLs' last names and error codes of the files that failed. Every file must have an outcome. */
export async function failuresIn(engine: Engine, urls: string[], options: BatchOptions) {
  const failures = [];
  let count = 0;
  for await (const outcome of engine.downloadAll(urls, options)) {
    count++;
    if (outcome.status === 'failed') failures.push([path.basename(outcome.job!.url), outcome.error.code]);
  }
  expect(count).toBe(urls.length);
  return failures;
}

export function watchThreads() {
  const threads: Worker[] = [];
  const add = (worker: Worker) => void threads.push(worker);
  process.on('worker', add);
  onTestFinished(() => void process.off('worker', add));
  return threads;
}

/** Has the engine's new connections run on its threads, whatever the load, by way of a large download that never ends. */
export async function startPool(engine: Engine) {
  const threads = watchThreads();
  const { url } = await startOrigin(({ response }) =>
    response.writeHead(200, { 'content-length': 100 * MiB, 'accept-ranges': 'bytes' }).flushHeaders(),
  );
  const transfer = engine.download(url, { dir: tempDir() });
  onTestFinished(() => transfer.cancel());
  await until(() => coreOf(engine).isUsingThreads);
  return threads;
}
