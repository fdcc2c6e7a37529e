import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { readTextFile } from '../common/text-file.js';
import { VERSION } from '../common/version.js';
import { bareHost, basicAuthorization, credentialsOf, type Address, type Credentials } from './address.js';
import type { Cookies } from './cookies.js';
import type { Head } from './head.js';
import type { NetrcEntry } from './netrc.js';
import { chooseProxy } from './proxy-choice.js';
import { formatRequest, type ByteRange, type HeaderSet } from './request.js';
import type { Route } from './route.js';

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
  #cookies: Cookies | undefined;
  #loading: Promise<void> | undefined;

  constructor(options: AccessOptions) {
    this.#options = options;
  }

  /** Reads the netrc and cookie files, once. */
  load(): Promise<void> {
    return (this.#loading ??= this.#readFiles());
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
    route = { key, ...server, tls: isSecure ? { ca } : undefined, proxy: proxy?.href, proxyCa: proxy && ca };
    if (this.#routes.size >= MOST_CACHED_ROUTES) this.#routes.clear();
    this.#routes.set(key, route);
    return route;
  }

  /**
   * The request target and headers for `address`, which is where the URL `named` by the user has led.
   * The user's credentials go to the named origin alone.
   */
  prepare(address: Address, named: URL, user: UserHeaders | undefined): { target: string; headers: HeaderSet } {
    const { url } = address;
    const headers = baseHeaders(url.host);
    const credentials = this.#credentialsFor(url, named);
    if (credentials) headers.set('authorization', ['Authorization', basicAuthorization(credentials)]);
    for (const [key, pair] of user?.headers ?? []) {
      if (url.origin === user!.origin || HARMLESS_HEADERS.has(key)) headers.set(key, pair);
    }
    const cookies = this.#cookies?.headerFor(url);
    if (cookies) headers.set('cookie', ['Cookie', [headers.get('cookie')?.[1], cookies].filter(Boolean).join('; ')]);

    const { proxy, tls } = this.routeTo(url);
    if (tls || !proxy?.startsWith('http')) return { target: address.target, headers };
    const forProxy = credentialsOf(new URL(proxy));
    if (forProxy) headers.set('proxy-authorization', ['Proxy-Authorization', basicAuthorization(forProxy)]);
    return { target: url.origin + address.target, headers };
  }

  /** Makes requests for many addresses of one origin. Only cookies and a password in the URL set their headers apart. */
  requestMaker(user: UserHeaders | undefined, range: ByteRange): (address: Address) => string {
    let usual: { beforeTarget: string; afterTarget: string } | undefined;
    return (address) => {
      const isUsual = !this.#cookies && !credentialsOf(address.url);
      if (isUsual && usual) return usual.beforeTarget + address.target + usual.afterTarget;
      const { target, headers } = this.prepare(address, address.url, user);
      const request = formatRequest(target, headers, range);
      const end = request.indexOf(' ') + 1 + target.length;
      if (isUsual)
        usual = { beforeTarget: request.slice(0, end - address.target.length), afterTarget: request.slice(end) };
      return request;
    };
  }

  /** Returns a promise only where the answer sets a cookie. */
  rememberCookies(url: URL, head: Head): Promise<void> | undefined {
    const setCookie = head.headers.get('set-cookie');
    return setCookie === undefined ? undefined : this.#jar().then((jar) => jar.remember(url, setCookie));
  }

  #credentialsFor(url: URL, named: URL): Credentials | undefined {
    const isNamed = url === named || url.origin === named.origin;
    const given = credentialsOf(url) ?? (isNamed ? credentialsOf(named) : undefined);
    if (given?.password || this.#netrc.length === 0 || !(isNamed || mayLookUpAfterRedirect(named, url))) return given;
    const entries = this.#netrc.filter(({ user }) => !given || user === given.user);
    const fallback = isNamed ? entries.find(({ machine }) => machine === undefined) : undefined;
    return entries.find(({ machine }) => machine === bareHost(url)) ?? fallback ?? given;
  }

  async #jar(): Promise<Cookies> {
    const { Cookies } = await import('./cookies.js');
    return (this.#cookies ??= new Cookies());
  }

  async #readFiles(): Promise<void> {
    const { netrcFile = usualNetrcFile(), cookieFile } = this.#options;
    if (netrcFile) this.#netrc = (await import('./netrc.js')).parseNetrc(readTextFile(netrcFile));
    if (cookieFile === undefined) return;
    const { parseCookieFile } = await import('./cookies.js');
    await (await this.#jar()).load(parseCookieFile(readTextFile(cookieFile), cookieFile));
  }
}

/** A netrc entry names no port or scheme, so it must not follow to the named host's other ports, or out of TLS. */
function mayLookUpAfterRedirect(from: URL, to: URL): boolean {
  if (from.protocol === 'https:' && to.protocol === 'http:') return false;
  return from.hostname !== to.hostname || (from.protocol === 'http:' && to.protocol === 'https:');
}

export function baseHeaders(host: string): HeaderSet {
  return new Map<string, [string, string]>()
    .set('host', ['Host', host])
    .set('user-agent', ['User-Agent', `blockhaul/${VERSION}`])
    .set('accept', ['Accept', '*/*'])
    .set('accept-encoding', ['Accept-Encoding', 'identity']);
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
