import fs from 'node:fs';
import { usualNetrcFile } from '../../common/config-files.js';
import { readTextFile } from '../../common/text-file.js';
import { bareHost, basicAuthorization, credentialsOf, type Credentials, type ParsedUrl } from '../../common/url.js';
import { tlsSettingsOf, type EngineOptions } from '../../engine/options.js';
import type { ByteRange } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import { baseHeaders, formatHeaders, formatRequest, type HeaderSet } from '../../http/request.js';
import { chooseProxy } from '../../net/proxy-choice.js';
import type { Route, TlsSettings } from '../../net/route.js';
import { CookieJar } from './cookie-jar.js';
import { parseCookieFile } from './cookies.js';
import type { DigestSession } from './digest-auth.js';
import { parseNetrc, type NetrcEntry } from './netrc.js';

export type AccessOptions = Pick<
  EngineOptions,
  'ca' | 'cert' | 'key' | 'insecure' | 'auth' | 'lookup' | 'proxy' | 'cookieFile' | 'netrcFile' | 'http1Only'
>;

/** The user's own headers, and the origin that they are meant for. */
export interface UserHeaders {
  headers: HeaderSet;
  origin: string;
}

/** What all requests to one origin share. */
export interface Site {
  route: Route;
  /** How its URLs begin. */
  root: string;
  /** An HTTP proxy takes the whole URL as the target. */
  targetPrefix: string;
  headers: HeaderSet;
  lines: string;
  /** Set once it has asked for Digest authentication. */
  digest?: DigestSession | undefined;
}

const MOST_CACHED_SITES = 1_000;
/** The user's headers that may follow a redirect to another origin. Any other could be a credential. */
const HARMLESS_HEADERS = new Set(['user-agent', 'accept', 'accept-language', 'accept-encoding']);

/** Knows how to reach a web server, and what to tell it: proxies, passwords and cookies. */
export class Access {
  readonly #options: AccessOptions;
  readonly #tls: TlsSettings;
  readonly #sites = new Map<string, Site>();
  #lastSite: Site | undefined;
  #netrc: NetrcEntry[] = [];
  readonly #cookies = new CookieJar();

  constructor(options: AccessOptions) {
    this.#options = options;
    this.#readFiles(options);
    this.#tls = tlsSettingsOf(options);
  }

  siteOf(url: URL): Site {
    // Files come in runs from one site.
    if (this.#lastSite && url.href.startsWith(this.#lastSite.root)) return this.#lastSite;
    const key = url.origin;
    let site = this.#sites.get(key);
    if (!site) {
      if (this.#sites.size >= MOST_CACHED_SITES) this.#sites.clear();
      const route = this.#routeTo(url);
      const forProxy = !route.tls && route.proxy?.startsWith('http') ? new URL(route.proxy) : undefined;
      const credentials = forProxy && credentialsOf(forProxy);
      const headers = baseHeaders(url.host);
      if (credentials) headers.set('proxy-authorization', ['Proxy-Authorization', basicAuthorization(credentials)]);
      site = { route, root: `${key}/`, targetPrefix: forProxy ? key : '', headers, lines: formatHeaders(headers) };
      this.#sites.set(key, site);
    }
    return (this.#lastSite = site);
  }

  #routeTo(url: URL): Route {
    const { proxy: given, lookup } = this.#options;

    const isSecure = url.protocol === 'https:';
    const server = { host: bareHost(url), port: Number(url.port) || (isSecure ? 443 : 80) };
    const scheme = isSecure ? 'https' : 'http';
    const proxy = given === false ? undefined : chooseProxy({ scheme, ...server }, given, process.env);
    return {
      key: url.origin,
      transport: 'http',
      ...server,
      tls: isSecure ? this.#tls : undefined,
      lookup,
      mayMultiplex: !this.#options.http1Only && (isSecure || !proxy?.protocol.startsWith('http')),
      proxy: proxy?.href,
      proxyCa: proxy && this.#tls.ca,
    };
  }

  /** The user's headers go to their own origin alone. */
  request(
    { url, target }: ParsedUrl,
    site: Site,
    credentials: Credentials | undefined,
    user: UserHeaders | undefined,
    range: ByteRange | undefined,
    method = 'GET',
  ): string {
    let cookies = this.#cookies.headerFor(url);
    let { lines } = site;
    if (credentials || user) {
      const headers = new Map(site.headers);
      if (credentials)
        headers.set('authorization', [
          'Authorization',
          site.digest?.authorization(credentials, method, target) ?? basicAuthorization(credentials),
        ]);
      for (const [key, pair] of user?.headers ?? []) {
        if (site.route.key !== user!.origin && !HARMLESS_HEADERS.has(key)) continue;
        if (key === 'cookie') cookies = cookies ? `${pair[1]}; ${cookies}` : pair[1];
        else headers.set(key, pair);
      }
      lines = formatHeaders(headers);
    }
    return formatRequest(site.targetPrefix + target, cookies ? `${lines}Cookie: ${cookies}\r\n` : lines, range);
  }

  /** Returns a promise only while the list of public suffixes is being loaded. */
  rememberCookies(url: URL, head: Head): Promise<void> | void {
    const setCookie = head.headers.get('set-cookie');
    if (setCookie !== undefined) return this.#cookies.remember(url, setCookie);
  }

  /** For `url`, which is where the URL `named` by the user has led. `first` is the file's own URL. */
  credentialsFor(url: URL, named: URL, first: URL): Credentials | undefined {
    const { auth } = this.#options;
    if (this.#netrc.length === 0 && auth === undefined && url === named && !url.href.includes('@')) return undefined;
    const isNamed = url === named || url.origin === named.origin;
    const given =
      credentialsOf(url) ??
      (isNamed ? credentialsOf(named) : undefined) ??
      (auth !== undefined && url.origin === first.origin ? parseAuth(auth) : undefined);
    if (given?.password || this.#netrc.length === 0 || !(isNamed || mayLookUpAfterRedirect(named, url))) return given;
    const entries = this.#netrc.filter(({ user }) => !given || user === given.user);
    const fallback = isNamed ? entries.find(({ machine }) => machine === undefined) : undefined;
    return entries.find(({ machine }) => machine === bareHost(url)) ?? fallback ?? given;
  }

  #readFiles({ netrcFile, cookieFile }: AccessOptions): void {
    if (netrcFile !== false) this.#netrc = parseNetrc(netrcFile ? readTextFile(netrcFile) : usualNetrc());
    if (cookieFile !== undefined)
      for (const cookie of parseCookieFile(readTextFile(cookieFile), cookieFile)) this.#cookies.add(cookie);
  }
}

/** A netrc entry names no port or scheme, so it must not follow to the named host's other ports, or out of TLS. */
function mayLookUpAfterRedirect(from: URL, to: URL): boolean {
  if (from.protocol === 'https:' && to.protocol === 'http:') return false;
  return from.hostname !== to.hostname || (from.protocol === 'http:' && to.protocol === 'https:');
}

/** Nobody asked for this file, so one that cannot be read is passed over. */
function usualNetrc(): string {
  try {
    const file = usualNetrcFile();
    return fs.statSync(file, { throwIfNoEntry: false })?.isFile() ? readTextFile(file) : '';
  } catch {
    return '';
  }
}

function parseAuth(auth: string): Credentials {
  const colon = auth.includes(':') ? auth.indexOf(':') : auth.length;
  return { user: auth.slice(0, colon), password: auth.slice(colon + 1) };
}
