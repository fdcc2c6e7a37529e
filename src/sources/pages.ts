import { BlockhaulError } from '../common/errors.js';
import { cannot } from './retries.js';

const MOST_PAGES = 100_000;
const MOST_EMPTY_PAGES = 1_000;

export interface Page<Item> {
  items: Item[];
  /** What asks for the next page, if there is one. */
  next: string | undefined;
}

/** The pages of a listing, each fetched while the one before it is in use. It refuses a listing that has no end. */
export async function* pagesOf<Item>(
  label: string,
  fetchPage: (next: string | undefined, signal: AbortSignal) => Promise<Page<Item>>,
  signal: AbortSignal,
): AsyncGenerator<Item[]> {
  const refuse = (why: string): BlockhaulError => cannot('read', label, new BlockhaulError('LIMIT_EXCEEDED', why));
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const seen = new Set<string>();
  let empty = 0;
  signal.addEventListener('abort', end);
  if (signal.aborted) end();
  try {
    for (let coming = fetchPage(undefined, ending.signal); ;) {
      const { items, next } = await coming;
      if (next === undefined) return yield items;
      // A digest, since a token may be long, or keep its whole page in memory.
      const mark = process.getBuiltinModule('node:crypto').hash('sha1', next, 'base64');
      empty = items.length > 0 ? 0 : empty + 1;
      if (seen.has(mark) || empty > MOST_EMPTY_PAGES) throw refuse('its listing goes round in circles');
      if (seen.add(mark).size >= MOST_PAGES)
        throw refuse(`its listing has more than ${MOST_PAGES} pages. Fetch its folders one by one`);
      coming = fetchPage(next, ending.signal);
      // Its error comes out when it is awaited.
      coming.catch(() => {});
      yield items;
    }
  } finally {
    signal.removeEventListener('abort', end);
    end();
  }
}
