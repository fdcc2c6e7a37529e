import type { Fetcher } from '../context.js';
import { describeFile, listerOf } from '../source-table.js';
import type { Endpoint, Locator } from '../source.js';
import { Attempt } from './attempts.js';

/** A promise only where a source has to be loaded, or has to look something up. */
function locate({ sources, options }: Fetcher, url: string, mirrorOf?: URL): Endpoint | Promise<Endpoint> {
  const source = sources.for(url);
  const { renewUrl, versionId } = mirrorOf ? ({} as typeof options) : options;
  const asked = { headers: options.headers, mirrorOf, renewUrl, versionId };
  return source instanceof Promise ? source.then((loaded) => loaded.locate(url, asked)) : source.locate(url, asked);
}

/** A source that can list is asked what the file is, unless a batch has done that. */
function locateOwn(context: Fetcher, url: string): Endpoint | Promise<Endpoint> {
  const { sources } = context;
  const source = sources.for(url);
  if (!(source instanceof Promise) && !listerOf(source, url, {})) return locate(context, url);
  return describeFile(sources, url, context.options, context.stop.signal).then((file) =>
    typeof file === 'string' ? locate(context, file) : file,
  );
}

async function withMirrors(context: Fetcher, url: Locator, located: Endpoint | Promise<Endpoint>): Promise<Attempt> {
  const own = await located;
  const others = (context.options.mirrors ?? []).filter(
    (other, index, all) => all.indexOf(other) === index && other !== url && other !== own.url.href,
  );
  return new Attempt(context, own, await Promise.all(others.map(async (other) => locate(context, other, own.url))));
}

/** Finds the endpoints of a file's URL and of its mirrors. A promise only where that takes time. */
export function firstAttempt(context: Fetcher, url: Locator): Attempt | Promise<Attempt> {
  const own = typeof url === 'string' ? locateOwn(context, url) : url;
  if (!(own instanceof Promise) && !context.options.mirrors?.length) return new Attempt(context, own);
  return context.stop.race(withMirrors(context, url, own));
}
