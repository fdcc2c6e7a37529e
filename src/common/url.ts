import { isUtf8 } from 'node:buffer';
import { unescape } from 'node:querystring';
import { BlockhaulError, invalidInput } from './errors.js';
import { maskUrl } from './text.js';

export interface ParsedUrl {
  url: URL;
  /** Path and query for the request line. The query is as it was written, since a signature may cover it. */
  target: string;
}

export interface Credentials {
  user: string;
  password: string;
}

export function withTarget(url: URL, written: string): ParsedUrl {
  if (!written.includes('?')) return { url, target: url.pathname + url.search };
  const query = /^[^?#]*(\?[^#]*)/.exec(written)?.[1];
  const search = query?.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent) ?? url.search;
  return { url, target: url.pathname + search };
}

export function isWeb(url: URL): boolean {
  return url.protocol === 'http:' || url.protocol === 'https:';
}

export function parseUrl(text: string): ParsedUrl {
  const url = URL.parse(text);
  if (url?.host) return withTarget(url, text.trim());
  const isPassword = /\/\/.*@/.test(text);
  const advice = isPassword ? 'In a password, write / ? # as %2F %3F %23' : 'Write it in full, as in https://host/path';
  throw invalidInput(`"${maskUrl(text)}" is not a URL. ${advice}.`);
}

/** Where a Location header leads. Its bytes outside ASCII are passed on as they came. */
export function followLocation(from: ParsedUrl, location: string): ParsedUrl {
  const written = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  const url = URL.parse(written, from.url.href);
  if (url && isWeb(url)) return withTarget(url, written);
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

/** Reads text whose characters stand for bytes as UTF-8 where it is that, and else as Latin-1. */
function decodeBytes(latin1: string): string {
  const bytes = Buffer.from(latin1, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : latin1;
}

export function decodePercents(text: string): string {
  return decodeBytes(text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))));
}

/** The last part of the path, decoded but not yet safe. */
export function nameInUrl({ pathname }: URL): string {
  const name = pathname.slice(pathname.lastIndexOf('/') + 1) || (pathname.split('/').findLast(Boolean) ?? '');
  return name.includes('%') ? decodePercents(name) : name;
}

export function withoutLogin({ href }: URL): string {
  return href.includes('@') ? href.replace(/^([^/]*\/\/)[^/]*@/, '$1') : href;
}
