import { BlockhaulError } from '../../common/errors.js';
import { followLocation, parseUrl, type ParsedUrl } from '../../common/url.js';
import type { HeaderFunction, HeaderValues } from '../../engine/options.js';
import type { Endpoint, Source } from '../../engine/source.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { checkHeaders, type HeaderSet } from '../../http/request.js';
import type { Route } from '../../net/route.js';
import { Access, type AccessOptions, type Site, type UserHeaders } from './access.js';
import { nameFromResponse } from './file-name.js';

/** What all endpoints of one URL share, wherever it redirects. */
interface Origin {
  access: Access;
  /** The URL that the user gave, and the file's own URL, of which that may be a mirror. */
  named: URL;
  first: URL;
  headers: HeaderSet | HeaderFunction | undefined;
  wasUnauthorized?: boolean;
}

class WebEndpoint implements Endpoint {
  readonly url: URL;
  readonly route: Route;
  readonly #address: ParsedUrl;
  readonly #origin: Origin;
  readonly #site: Site;

  constructor(address: ParsedUrl, origin: Origin) {
    this.url = address.url;
    this.#site = origin.access.siteOf(address.url);
    this.route = this.#site.route;
    this.#address = address;
    this.#origin = origin;
  }

  request(range: ByteRange | undefined): string | Promise<string> {
    const { headers, named, first } = this.#origin;
    // Fixed values are meant for the first URL, while a function can tell one mirror from another.
    if (typeof headers !== 'function') return this.#format(range, headers && { headers, origin: first.origin });
    const { origin } = named;
    if (this.url.origin !== origin) return this.#format(range, undefined);
    const format = (values: HeaderValues | undefined): string =>
      this.#format(range, values && { headers: checkHeaders(values), origin });
    const values = headers(new URL(this.url));
    return isThenable(values) ? Promise.resolve(values).then(format) : format(values);
  }

  onResponse({ head, verdict }: FileResponse<Head>): Promise<void> | void {
    const origin = this.#origin;
    // The user's function may have a fresh token by the next request.
    if (verdict?.kind === 'unauthorized' && typeof origin.headers === 'function' && !origin.wasUnauthorized)
      verdict.failure.retryable = true;
    if (verdict?.kind !== 'redirect') origin.wasUnauthorized = verdict?.kind === 'unauthorized';
    return this.#origin.access.rememberCookies(this.url, head);
  }

  follow({ head }: FileResponse<Head>): Endpoint {
    const location = header(head, 'location');
    if (!location) throw new BlockhaulError('REFUSED', `the server answered ${head.status} with no Location`);
    return new WebEndpoint(followLocation(this.#address, location), this.#origin);
  }

  nameOf(response?: FileResponse<Head>): string {
    return nameFromResponse(this.#origin.first, this.url, response && header(response.head, 'content-disposition'));
  }

  #format(range: ByteRange | undefined, user: UserHeaders | undefined): string {
    const { access, named } = this.#origin;
    return access.request(this.#address, this.#site, named, user, range);
  }
}

function isThenable<T>(value: T | Promise<T>): value is Promise<T> {
  return typeof (value as Partial<Promise<T>> | undefined)?.then === 'function';
}

/** `http:` and `https:`. Throws if a settings file cannot be read. */
export function webSource(options: AccessOptions): Source {
  const access = new Access(options);
  return {
    check(headers) {
      if (typeof headers === 'object') checkHeaders(headers);
    },
    locate(url, { headers: given, mirrorOf, parsed }) {
      const address = parsed ?? parseUrl(url);
      const headers = typeof given === 'object' ? checkHeaders(given) : given;
      return new WebEndpoint(address, { access, named: address.url, first: mirrorOf ?? address.url, headers });
    },
  };
}
