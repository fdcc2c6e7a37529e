import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { readTextFile } from '../../common/text-file.js';
import { bareHost, basicAuthorization, credentialsOf, type Credentials, type ParsedUrl } from '../../common/url.js';
import type { Head } from '../../http/head.js';
import { baseHeaders, type HeaderSet } from '../../http/request.js';
import { chooseProxy } from '../../net/proxy-choice.js';
import type { Route } from '../../net/route.js';
import { CookieJar } from './cookie-jar.js';
import { parseCookieFile } from './cookies.js';
import { parseNetrc, type NetrcEntry } from './netrc.js';

export interface AccessOptions {
  ca?: string | undefined;
  proxy?: string | false | undefined;
  cookieFile?: string | undefined;
  netrcFile?: string | false | undefined;
}

/** The user's own headers, and the origin that they are meant for. */
export interface UserHeaders {
  headers: HeaderSet;
  origin: string;
}

const MOST_CACHED_ROUTES = 1_000;
/** The user's headers that may follow a redirect to another origin. Any other could be a credential. */
const HARMLESS_HEADERS = new Set(['user-agent', 'accept', 'accept-language', 'accept-encoding']);

/** Knows how to reach a web server, and what to tell it: proxies, passwords and cookies. */
export class Access {
  readonly #options: AccessOptions;
  readonly #routes = new Map<string, Route>();
  #netrc: NetrcEntry[] = [];
  readonly #cookies = new CookieJar();

  constructor(options: AccessOptions) {
    this.#options = options;
    this.#readFiles(options);
  }

  routeTo(url: URL): Route {
    const key = url.origin;
    let route = this.#routes.get(key);
    if (route) return route;
    const { ca, proxy: given } = this.#options;
    const isSecure = url.protocol === 'https:';
    const server = { host: bareHost(url), port: Number(url.port) || (isSecure ? 443 : 80) };
    const scheme = isSecure ? 'https' : 'http';
    const proxy = given === false ? undefined : chooseProxy({ scheme, ...server }, given, process.env);
    route = {
      key,
      transport: 'http',
      ...server,
      tls: isSecure ? { ca } : undefined,
      proxy: proxy?.href,
      proxyCa: proxy && ca,
    };
    if (this.#routes.size >= MOST_CACHED_ROUTES) this.#routes.clear();
    this.#routes.set(key, route);
    return route;
  }

  /**
   * The request target and headers for `address`, which is where the URL `named` by the user has led.
   * The user's credentials go to the named origin alone.
   */
  prepare(
    address: ParsedUrl,
    { proxy, tls }: Route,
    named: URL,
    user: UserHeaders | undefined,
  ): { target: string; headers: HeaderSet } {
    const { url } = address;
    const headers = baseHeaders(url.host);
    const credentials = this.#credentialsFor(url, named);
    if (credentials) headers.set('authorization', ['Authorization', basicAuthorization(credentials)]);
    for (const [key, pair] of user?.headers ?? []) {
      if (url.origin === user!.origin || HARMLESS_HEADERS.has(key)) headers.set(key, pair);
    }
    const cookies = this.#cookies.headerFor(url);
    if (cookies) headers.set('cookie', ['Cookie', [headers.get('cookie')?.[1], cookies].filter(Boolean).join('; ')]);

    if (tls || !proxy?.startsWith('http')) return { target: address.target, headers };
    const forProxy = credentialsOf(new URL(proxy));
    if (forProxy) headers.set('proxy-authorization', ['Proxy-Authorization', basicAuthorization(forProxy)]);
    return { target: url.origin + address.target, headers };
  }

  /** Returns a promise only while the list of public suffixes is being loaded. */
  rememberCookies(url: URL, head: Head): Promise<void> | void {
    const setCookie = head.headers.get('set-cookie');
    if (setCookie !== undefined) return this.#cookies.remember(url, setCookie);
  }

  #credentialsFor(url: URL, named: URL): Credentials | undefined {
    const isNamed = url === named || url.origin === named.origin;
    const given = credentialsOf(url) ?? (isNamed ? credentialsOf(named) : undefined);
    if (given?.password || this.#netrc.length === 0 || !(isNamed || mayLookUpAfterRedirect(named, url))) return given;
    const entries = this.#netrc.filter(({ user }) => !given || user === given.user);
    const fallback = isNamed ? entries.find(({ machine }) => machine === undefined) : undefined;
    return entries.find(({ machine }) => machine === bareHost(url)) ?? fallback ?? given;
  }

  #readFiles({ netrcFile = usualNetrcFile(), cookieFile }: AccessOptions): void {
    if (netrcFile) this.#netrc = parseNetrc(readTextFile(netrcFile));
    if (cookieFile !== undefined)
      for (const cookie of parseCookieFile(readTextFile(cookieFile), cookieFile)) this.#cookies.add(cookie);
  }
}

/** A netrc entry names no port or scheme, so it must not follow to the named host's other ports, or out of TLS. */
function mayLookUpAfterRedirect(from: URL, to: URL): boolean {
  if (from.protocol === 'https:' && to.protocol === 'http:') return false;
  return from.hostname !== to.hostname || (from.protocol === 'http:' && to.protocol === 'https:');
}

function usualNetrcFile(): string | undefined {
  try {
    const file = process.env.NETRC || path.join(os.homedir(), '.netrc');
    fs.accessSync(file, fs.constants.R_OK);
    return file;
  } catch {
    return undefined;
  }
}
