import { unescape } from 'node:querystring';
import { BlockhaulError, invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';

export interface Address {
  url: URL;
  /** Path and query for the request line. The query is as it was written, since a signature may cover it. */
  target: string;
}

export interface Credentials {
  user: string;
  password: string;
}

export function addressOf(url: URL, written: string): Address {
  if (!written.includes('?')) return { url, target: url.pathname + url.search };
  const query = /^[^?#]*(\?[^#]*)/.exec(written)?.[1];
  const search = query?.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent) ?? url.search;
  return { url, target: url.pathname + search };
}

export function isWeb(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

export function parseAddress(text: string): Address {
  const url = URL.parse(text);
  if (url?.host) return addressOf(url, text.trim());
  const isPassword = /\/\/.*@/.test(text);
  const advice = isPassword ? 'In a password, write / ? # as %2F %3F %23' : 'Write it in full, as in https://host/path';
  throw invalidInput(`"${maskUrl(text)}" is not a URL. ${advice}.`);
}

/** Where a Location header leads. Its bytes outside ASCII are passed on as they came. */
export function followLocation(from: Address, location: string): Address {
  const written = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = URL.parse(written, from.url.href);
  if (url && isWeb(url)) return addressOf(url, written);
  throw new BlockhaulError('REFUSED', `it redirects to "${maskUrl(written).slice(0, 200)}", which is not an HTTP URL`);
}

/** The host without the brackets of an IPv6 address. */
export function bareHost({ hostname }: URL): string {
  return hostname.startsWith('[') ? hostname.slice(1, -1) : hostname;
}

export function credentialsOf({ username, password }: URL): Credentials | undefined {
  if (!username && !password) return undefined;
  return { user: unescape(username), password: unescape(password) };
}

export function basicAuthorization({ user, password }: Credentials): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
}
