import type { ListEntry } from '../lists/job.js';
import type { ListOptions, ListSource } from '../lists/list-reader.js';
import { takeOptions, textOf } from './options.js';

/**
 * Reads a list lazily: plain URLs, aria2's input format, JSON, CSV, TSV or a Metalink, gzipped or not. A line that
 * cannot be understood comes as a `BadLine`. The result suits `engine.downloadAll()`.
 */
export async function* readList(source: ListSource | URL, options: ListOptions = {}): AsyncGenerator<ListEntry, void> {
  const { ListReader } = await import('../lists/list-reader.js');
  yield* new ListReader(textOf(source), takeOptions('readList()', options));
}
