// Cookies as RFC 6265 has them. It is written by hand because tough-cookie takes longer for one response than a small
// file takes in all.
import { isIP } from 'node:net';
import { parseDate } from '../../common/dates.js';
import { trimBlanks } from '../../common/text.js';
import { decodePercents } from '../../common/url.js';
import type { SavedCookie } from './cookies.js';

/** The least that section 6.1 asks a client to keep. */
const MOST_COOKIES = { aDomain: 180, domains: 3_000 };
const MOST_COOKIE_BYTES = 4_096;

/** Loaded for the first cookie that names a parent domain, since the list is large. */
let isPublicSuffix: ((domain: string) => boolean) | undefined;

async function loadPublicSuffixes(): Promise<void> {
  const { getDomain } = await import('tldts');
  isPublicSuffix = (domain) => getDomain(domain, { allowPrivateDomains: true }) === null;
}

const asHeaderBytes = (text: string): string => Buffer.from(text).toString('latin1');

function coversPath(cookiePath: string, path: string): boolean {
  if (!path.startsWith(cookiePath)) return false;
  return path.length === cookiePath.length || cookiePath.endsWith('/') || path[cookiePath.length] === '/';
}

/** Section 5.2. The domain is as the server wrote it, and still to be checked. */
function parseSetCookie(line: string, { hostname, pathname }: URL): SavedCookie {
  const parts = line.split(';');
  const pair = parts[0]!;
  const equals = pair.indexOf('=');
  const cookie = {
    domain: hostname,
    includesSubdomains: false,
    path: pathname.slice(0, pathname.lastIndexOf('/')) || '/',
    secure: false,
    expires: 0,
    name: trimBlanks(pair, 0, Math.max(0, equals)),
    value: trimBlanks(pair, equals + 1, pair.length),
  };
  let maxAge: number | undefined;
  for (let index = 1; index < parts.length; index++) {
    const part = parts[index]!;
    const end = part.includes('=') ? part.indexOf('=') : part.length;
    const name = part.slice(0, end).trim().toLowerCase();
    const value = part.slice(end + 1).trim();
    if (name === 'secure') cookie.secure = true;
    else if (name === 'path' && value.startsWith('/')) cookie.path = value;
    else if (name === 'max-age' && /^-?\d+$/.test(value)) maxAge = Number(value);
    else if (name === 'expires') cookie.expires = Math.max(1, (parseDate(value) ?? NaN) / 1000) || 0;
    else if (name === 'domain' && value !== '') {
      cookie.domain = value.replace(/^\./, '').toLowerCase();
      cookie.includesSubdomains = true;
    }
  }
  if (maxAge !== undefined) cookie.expires = Date.now() / 1000 + maxAge;
  return cookie;
}

const hasExpired = ({ expires }: SavedCookie): boolean => expires !== 0 && expires <= Date.now() / 1000;

export class CookieJar {
  /** Each list is in the order of sending: longer paths first, then older cookies. */
  readonly #byDomain = new Map<string, SavedCookie[]>();
  #newestDomain = '';
  #latest: { setCookie: string; folder: string } | undefined;

  /** A cookie from a file. */
  add(cookie: SavedCookie): void {
    const { domain, name, value } = cookie;
    const host = isIP(domain) === 6 ? `[${domain}]` : domain;
    this.#put({ ...cookie, domain: host, name: asHeaderBytes(name), value: asHeaderBytes(value) }, Infinity);
  }

  /** `setCookie` has a line for each header. */
  remember(url: URL, setCookie: string): Promise<void> | void {
    const host = url.hostname;
    const { href } = url;
    const folder = href.slice(0, href.lastIndexOf('/') + 1);
    // Many sites send the same cookie with every file. One that has a lifetime starts it anew.
    if (setCookie === this.#latest?.setCookie && folder === this.#latest.folder) return;
    for (const line of setCookie.split('\n')) {
      // oxlint-disable-next-line no-control-regex
      if (line.length > MOST_COOKIE_BYTES || /(?!\t)[\0-\x1f]/.test(line)) continue;
      const cookie = parseSetCookie(line, url);
      if (cookie.domain !== host) {
        if (isIP(host) || !host.endsWith(`.${cookie.domain}`)) continue;
        if (!isPublicSuffix) return loadPublicSuffixes().then(() => this.remember(url, setCookie));
        if (isPublicSuffix(cookie.domain)) continue;
      }
      if (cookie.name !== '' || cookie.value !== '') this.#put(cookie, MOST_COOKIES.aDomain);
    }
    this.#latest = /max-age/i.test(setCookie) ? undefined : { setCookie, folder };
  }

  headerFor(url: URL): string {
    if (this.#byDomain.size === 0) return '';
    const { hostname, pathname, protocol } = url;
    let header = '';
    for (let at = 0; at >= 0; at = hostname.indexOf('.', at) + 1 || -1) {
      for (const cookie of this.#byDomain.get(hostname.slice(at)) ?? []) {
        const isForHost = at === 0 || cookie.includesSubdomains;
        if (!isForHost || (cookie.secure && protocol !== 'https:') || hasExpired(cookie)) continue;
        if (!coversPath(cookie.path, pathname) && !coversPath(cookie.path, decodePercents(pathname))) continue;
        header += `${header && '; '}${cookie.name && `${cookie.name}=`}${cookie.value}`;
      }
    }
    return header;
  }

  #put(cookie: SavedCookie, most: number): void {
    let cookies = this.#byDomain.get(cookie.domain);
    if (!cookies) {
      const isCrowded = most !== Infinity && this.#byDomain.size >= MOST_COOKIES.domains;
      // The newest goes, so that a crawl cannot push out the user's own cookies.
      if (isCrowded) this.#byDomain.delete(this.#newestDomain);
      this.#byDomain.set(cookie.domain, (cookies = []));
      if (most !== Infinity) this.#newestDomain = cookie.domain;
    }
    const same = cookies.findIndex(({ name, path }) => name === cookie.name && path === cookie.path);
    if (same >= 0) return void (cookies[same] = cookie);
    if (cookies.length >= most) cookies.shift();
    cookies.splice(cookies.findLastIndex(({ path }) => path.length >= cookie.path.length) + 1, 0, cookie);
  }
}
