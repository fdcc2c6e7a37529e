import { BlockhaulError } from '../../common/errors.js';
import { followLocation, parseUrl, type ParsedUrl } from '../../common/url.js';
import type { HeaderFunction, HeaderValues } from '../../engine/options.js';
import type { Endpoint, LocateOptions, Source } from '../../engine/source.js';
import type { ByteRange, FileResponse, Verdict } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { checkHeaders, type HeaderSet } from '../../http/request.js';
import { isChallenge, isRedirect } from '../../http/response.js';
import type { Route } from '../../net/route.js';
import { Access, type AccessOptions, type Site, type UserHeaders } from './access.js';
import { DigestSession, parseChallenges } from './digest-auth.js';
import { nameFromResponse } from './file-name.js';
import { inspectBody, type Body } from './pages.js';

/** What all endpoints of one URL share, wherever it redirects. */
interface Origin {
  access: Access;
  /** The URL that the user gave, and the file's own URL, of which that may be a mirror. */
  named: URL;
  first: URL;
  headers: HeaderSet | HeaderFunction | undefined;
  renewUrl: LocateOptions['renewUrl'];
  listedAs: LocateOptions['listedAs'];
  /** Responses of 401 since the file last came. */
  refusals: number;
}

/** The first is answered, and one more may be for a nonce that another connection has used up. */
const MOST_CHALLENGES = 2;

class WebEndpoint implements Endpoint {
  readonly url: URL;
  readonly route: Route;
  readonly #address: ParsedUrl;
  readonly #origin: Origin;
  readonly #site: Site;
  #renewing: Promise<ParsedUrl> | undefined;
  #renewed: ParsedUrl | undefined;

  constructor(address: ParsedUrl, origin: Origin) {
    this.url = address.url;
    this.#site = origin.access.siteOf(address.url);
    this.route = this.#site.route;
    this.#address = address;
    this.#origin = origin;
  }

  request(range: ByteRange | undefined, method?: string): string | Promise<string> {
    const { headers, named, first } = this.#origin;
    // Fixed values are meant for the first URL, while a function can tell one mirror from another.
    if (typeof headers !== 'function') return this.#format(range, method, headers && { headers, origin: first.origin });
    const { origin } = named;
    if (this.url.origin !== origin) return this.#format(range, method, undefined);
    const format = (values: HeaderValues | undefined): string =>
      this.#format(range, method, values && { headers: checkHeaders(values), origin });
    const values = headers(new URL(this.url));
    return isThenable(values) ? Promise.resolve(values).then(format) : format(values);
  }

  onResponse({ head, verdict }: FileResponse<Head>): Promise<void> | void {
    const origin = this.#origin;
    const remembering = origin.access.rememberCookies(this.url, head);
    if (!verdict) origin.refusals = 0;
    if (verdict && isChallenge(head))
      verdict.failure.message += ', or give the cookies of a browser that has passed it (--cookies)';
    if (verdict?.kind === 'unauthorized') this.#authenticate(head, verdict);
    if (!verdict?.mayBeExpiry || verdict.kind === 'redirect' || !origin.renewUrl || this.url !== origin.named)
      return remembering;
    // Requests that are refused together share one fresh URL.
    this.#renewing ??= (async () => parseUrl(String(await origin.renewUrl!(new URL(this.url)))))();
    return this.#renewing.then((fresh) => {
      this.#renewing = undefined;
      this.#renewed = fresh;
      verdict.kind = 'redirect';
    });
  }

  inspect(response: FileResponse, beginning: Uint8Array | undefined, name: string | undefined): string | undefined {
    return inspectBody(this.#bodyOf(response, beginning, name));
  }

  async checkReplacement(response: FileResponse, beginning: Uint8Array | undefined, older: string): Promise<void> {
    (await import('./notices.js')).refuseNotice(this.#bodyOf(response, beginning, older), older);
  }

  follow({ head }: FileResponse<Head>): Endpoint {
    // A challenge, or an expired URL, is answered by another request.
    if (!isRedirect(head.status)) return this.#renewed ? new WebEndpoint(this.#renewed, this.#origin) : this;
    const location = header(head, 'location');
    if (!location) throw new BlockhaulError('REFUSED', `the server answered ${head.status} with no Location`);
    return new WebEndpoint(followLocation(this.#address, location), this.#origin);
  }

  #bodyOf({ content }: FileResponse, beginning: Uint8Array | undefined, name: string | undefined): Body {
    const { first: named, listedAs } = this.#origin;
    return { named, final: this.url, content: content!, beginning, name, listedAs };
  }

  /** Turns a 401 into another request where that can help, and else into advice. */
  #authenticate(head: Head, verdict: Verdict): void {
    const origin = this.#origin;
    const { access, named, first, headers } = origin;
    const challenges = parseChallenges(head.headers.get('www-authenticate') ?? '');
    const credentials = access.credentialsFor(this.url, named, first);
    const digest = credentials && DigestSession.for(challenges);
    const refusals = origin.refusals++;
    if (digest && (digest.isStale || refusals < MOST_CHALLENGES)) {
      this.#site.digest = digest;
      verdict.kind = 'redirect';
      return;
    }
    // The user's function may have a fresh token by the next request.
    if (typeof headers === 'function' && refusals === 0) verdict.failure.retryable = true;
    const schemes = challenges.map((each) => each.get('scheme')!);
    const hasOwn =
      access.credentialsFor(named, named, first) || typeof headers === 'function' || headers?.has('authorization');
    let advice: string | undefined;
    if (schemes.length > 0 && !schemes.includes('basic') && !schemes.includes('digest') && !headers) {
      advice = schemes.includes('bearer')
        ? "It wants a token: give -H 'Authorization: Bearer TOKEN'"
        : `It wants ${schemes[0]!.slice(0, 20)} authentication, which is not supported`;
    } else if (credentials)
      advice = 'It did not accept the user and password. Check those in the URL, in -u or in .netrc';
    else if (hasOwn && this.url.origin !== named.origin) {
      advice = `The URL redirects to ${this.url.origin}, and credentials do not follow to another origin. Use that address in the URL, or give it an entry in .netrc`;
    } else if (hasOwn) advice = 'It did not accept the headers that were given. Check the token';
    if (advice) verdict.failure.message = `the server answered 401, unauthorized. ${advice}`;
  }

  nameOf(response?: FileResponse<Head>): string {
    return nameFromResponse(this.#origin.first, this.url, response && header(response.head, 'content-disposition'));
  }

  #format(range: ByteRange | undefined, method: string | undefined, user: UserHeaders | undefined): string {
    const { access, named, first } = this.#origin;
    return access.request(
      this.#address,
      this.#site,
      access.credentialsFor(this.url, named, first),
      user,
      range,
      method,
    );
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
    locate(url, { headers: given, mirrorOf, parsed, renewUrl, listedAs }) {
      const address = parsed ?? parseUrl(url);
      const headers = typeof given === 'object' ? checkHeaders(given) : given;
      return new WebEndpoint(address, {
        access,
        named: address.url,
        first: mirrorOf ?? address.url,
        headers,
        renewUrl,
        listedAs,
        refusals: 0,
      });
    },
  };
}
