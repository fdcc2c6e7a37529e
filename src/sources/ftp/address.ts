import { BlockhaulError, invalidInput, type Failure } from '../../common/errors.js';
import { decodePath, encodePath, toNative } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import { bareHost, type Credentials } from '../../common/url.js';
import { tlsSettingsOf, type EngineOptions } from '../../engine/options.js';
import { chooseProxy } from '../../net/proxy-choice.js';
import type { Route } from '../../net/route.js';
import { wildcardAdvice } from '../wildcards.js';

const FTP_PORT = 21;

/** What all requests of one user to one server share. */
export interface Account {
  route: Route;
  credentials: Credentials;
}

/** The decoded path of a URL, relative to the folder of the login unless it starts with a slash (RFC 1738). */
export function pathIn({ pathname, search }: URL): string {
  // FTP has no queries, so a question mark is part of a name.
  const path = decodePath((pathname + search).replace(/;type=[aid]$/i, '').slice(1));
  return path.replace(/\/+/g, '/').replace(/(?<=.)\/$/, '');
}

export function urlAt(server: URL, path: string): string {
  return new URL('/', server).href + encodePath(path).replace(/^\/+/, '%2F');
}

export function withWildcardAdvice(failure: Failure, url: URL): Failure {
  const advice =
    !failure.retryable &&
    /answered 5[05]\d/.test(failure.message) &&
    wildcardAdvice(pathIn(url), (folder) => maskUrl(urlAt(url, folder)));
  return advice ? { ...failure, message: `${failure.message.replace(/\. Check the URL$/, '')}. ${advice}` } : failure;
}

export function checkCommandText(text: string, what: string): void {
  // oxlint-disable-next-line no-control-regex
  if (/[\r\n\0]/.test(text)) throw invalidInput(`FTP cannot send ${what} that holds a line break or a zero byte.`);
}

/** A path as the argument of a command, with a character for each byte. */
export function argumentFor(path: string): string {
  checkCommandText(path, 'a path');
  // Servers trim a space at the start, and may expand a tilde or see an option there.
  return Buffer.from(toNative(/^[ ~-]|^$/.test(path) ? `./${path}` : path)).toString('latin1');
}

export function routeTo(url: URL, options: EngineOptions): Route {
  const { proxy: given, lookup } = options;
  const server = { host: bareHost(url).toLowerCase(), port: Number(url.port) || FTP_PORT };
  const proxy = given === false ? undefined : chooseProxy({ scheme: 'ftp', ...server }, given, process.env);
  if (proxy && !proxy.protocol.startsWith('socks')) {
    const advice = 'Use a socks5:// proxy, or put the host in no_proxy';
    throw new BlockhaulError('INVALID_INPUT', `Cannot fetch ${maskUrl(url)} through an HTTP proxy. ${advice}.`);
  }
  return {
    key: `${url.protocol}//${url.host.toLowerCase()}`,
    transport: 'ftp',
    prefersLongSpans: true,
    ...server,
    // No protocol is named (ALPN): vsftpd turns away the one that web requests offer.
    tls: url.protocol === 'ftps:' ? { ...tlsSettingsOf(options), protocols: [] } : undefined,
    lookup,
    proxy: proxy?.href,
  };
}
