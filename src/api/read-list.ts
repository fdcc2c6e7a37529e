import type { ListEntry } from '../lists/job.js';
import type { ListOptions, ListSource } from '../lists/list-reader.js';
import { takeOptions, textOf } from './options.js';

/**
 * Reads a list lazily: plain URLs, aria2's input format, JSON, CSV, TSV or a Metalink, gzipped or not. A line that
 * cannot be understood comes as a `BadLine`. The result suits `engine.downloadAll()`.
 */
export function readList(source: ListSource | URL, options: ListOptions = {}): AsyncGenerator<ListEntry, void> {
  const entries = entriesOf(source, options);
  files.set(entries, source);
  return entries;
}

async function* entriesOf(source: ListSource | URL, options: ListOptions): AsyncGenerator<ListEntry, void> {
  const { ListReader } = await import('../lists/list-reader.js');
  yield* new ListReader(textOf(source), takeOptions('readList()', options));
}

const files = new WeakMap<object, ListSource | URL>();

/** The file that these jobs are read from, if they came from `readList`. */
export function fileOfList(jobs: object): string | undefined {
  const source = textOf(files.get(jobs));
  // A stream of `fs` knows its file.
  const file = typeof source === 'object' ? (source as { path?: unknown }).path : source;
  return typeof file === 'string' ? file : undefined;
}
