import { BlockhaulError, invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import { parseUrl } from '../common/url.js';
import type { SourceOptions } from './options.js';
import type { Endpoint, ListedEntry, Lister, ListerOptions, Listing, Source } from './source.js';

/** By scheme, with its colon. Each is called at most once for an engine, when the first such URL comes. */
export type SourceLoaders<Core> = Readonly<Record<string, (core: Core) => Source | Promise<Source>>>;

/** Finds the source for a URL. */
export class SourceTable<Core = never> {
  readonly #loaders: SourceLoaders<Core>;
  readonly #core: Core;
  readonly #loaded = new Map<unknown, Source | Promise<Source>>();

  constructor(loaders: SourceLoaders<Core>, core: Core) {
    this.#loaders = loaders;
    this.#core = core;
  }

  /** A promise only while the source is being loaded. */
  for(url: string): Source | Promise<Source> {
    const scheme = url.slice(0, url.indexOf(':') + 1);
    const load = this.#loaders[scheme] ?? this.#loaders[scheme.trim().toLowerCase()];
    if (!load || !scheme) throw this.#unknown(url);
    let source = this.#loaded.get(load);
    if (source) return source;
    source = load(this.#core);
    if (source instanceof Promise) source = source.then((loaded) => (this.#loaded.set(load, loaded), loaded));
    this.#loaded.set(load, source);
    return source;
  }

  close(): void {
    for (const source of this.#loaded.values()) if (!(source instanceof Promise)) source.close?.();
  }

  #unknown(url: string): BlockhaulError {
    const schemes = Object.keys(this.#loaders).filter((scheme) => !scheme.includes('+'));
    return invalidInput(`Cannot fetch ${maskUrl(parseUrl(url).url)}: its scheme is not one of ${schemes.join(' ')}`);
  }
}

export function listerOf({ lister }: Source, url: string, options: ListerOptions): Lister | undefined {
  return lister?.appliesTo?.(url, options) === false ? undefined : lister;
}

export function unreadable(listing: Listing, { path, message }: { path: string; message: string }): BlockhaulError {
  return new BlockhaulError('REFUSED', `${listing.labelOf(path)} cannot be read: ${message.slice(0, 200)}.`);
}

/** Asks a source that can list about one file, since a listing explains a refusal better than a response can. */
export async function describeFile(
  sources: Pick<SourceTable, 'for'>,
  url: string,
  { mirrors, headers, versionId }: SourceOptions,
  signal: AbortSignal,
): Promise<string | Endpoint> {
  const listing = mirrors?.length
    ? undefined
    : await listerOf(await sources.for(url), url, { headers })?.open(url, { headers, versionId });
  if (!listing) return url;
  try {
    let root: ListedEntry | undefined;
    for await (const entries of listing.entries(0, signal)) root ??= entries[0];
    if (root?.kind === 'file') return listing.locate(root);
    if (root?.kind === 'error') throw unreadable(listing, root);
    throw invalidInput(`${listing.labelOf('')} is a folder. Only a file can be streamed, or downloaded by itself.`);
  } finally {
    listing.close();
  }
}
