import type { ListEntry } from './job.js';
import type { ListOptions, ListSource } from './list-reader.js';

/**
 * Reads a list lazily: plain URLs, aria2's input format, JSON, CSV, TSV or a Metalink, gzipped or not. A line that
 * cannot be understood comes as a `BadLine`. The result suits `engine.downloadAll()`.
 */
export async function* readList(source: ListSource, options: ListOptions = {}): AsyncGenerator<ListEntry, void> {
  const { ListReader } = await import('./list-reader.js');
  yield* new ListReader(source, options);
}
