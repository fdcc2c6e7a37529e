import { isIP } from 'node:net';
import aws4 from 'aws4';
import { parseDate } from '../../common/dates.js';
import { BlockhaulError, fromFailure } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import { bareHost, followLocation, type ParsedUrl } from '../../common/url.js';
import type { HeaderValues } from '../../engine/options.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { formatRequest } from '../../http/request.js';
import { isChallenge, isRedirect } from '../../http/response.js';
import { asStore, type Route } from '../../net/route.js';
import { TextBody, type ApiClient, type ReaderFor } from '../api-client.js';
import type { Access } from '../web/access.js';
import type { AwsCredentials } from './credentials.js';
import type { AwsKeys } from './keys.js';
import { isRegion, type S3Settings } from './profile.js';
import { isAboutToken, refusalOf } from './refusal.js';
import { parseError } from './xml.js';

const EMPTY_SHA256 = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855';
/** One request may meet the wrong region, a wrong clock, old keys and redirects in turn. */
const MOST_CORRECTIONS = 6;
/** Stores allow a clock to be 15 minutes off. */
const NOTICEABLE_SKEW_MS = 60_000;

/** What the buckets of an engine share. */
export interface Store {
  settings: S3Settings;
  access: Access;
  api: ApiClient;
  /** Undefined for unsigned requests. */
  credentials: AwsCredentials | undefined;
  checksEtags: boolean;
}

/** Where a bucket's requests go, and how they are signed. Each correction makes a new one. */
export interface Target {
  region: string;
  url: URL;
  route: Route;
  /** What comes before `/KEY`. */
  root: string;
  clockOffsetMs: number;
  /** Where a redirect has sent one request. */
  location?: ParsedUrl & { isOfStore: boolean };
}

export interface S3Request {
  /** Empty for the bucket itself. */
  key: string;
  query?: Readonly<Record<string, string | undefined>>;
  /** With lower-case names. */
  headers: HeaderValues;
  range?: ByteRange | undefined;
  acceptsGzip?: boolean;
}

/** One bucket: it signs requests, and learns its region and the store's time from refusals. */
export class Bucket {
  readonly name: string;
  readonly #store: Store;
  target: Target;
  /** Until its ETags prove to be something else. */
  hasMd5Etags: boolean;
  /** It has turned ListObjectsV2 down. */
  hasOnlyFirstList = false;

  constructor(name: string, store: Store) {
    this.name = name;
    this.#store = store;
    this.hasMd5Etags = store.checksEtags;
    this.target = this.#targetIn(store.settings.region, 0);
  }

  /** The text of a request. A promise only while credentials are being looked for. */
  format(target: Target, request: S3Request): string | Promise<string> {
    const keys = this.#store.credentials?.get();
    if (keys instanceof Promise) return keys.then((found) => this.#format(target, request, found));
    return this.#format(target, request, keys);
  }

  /** Sends a request, and again for what it can correct. A refusal is thrown as a clause. An object's bytes are not read. */
  async send(request: S3Request, signal?: AbortSignal): Promise<FileResponse<Head> & { body: string }> {
    const { api, credentials } = this.#store;
    for (let [corrections, target] = [0, this.target]; ; corrections++) {
      const keys = await credentials?.get();
      const { route } = target;
      const text = this.#format(target, request, keys);
      const url = new URL(`s3://${this.name}/${encodePath(request.key)}`);
      const body = new TextBody();
      const readerFor: ReaderFor = ({ content }) => (content && request.key !== '' ? undefined : body);
      const response = await api.send({ route, url }, text, readerFor, signal);
      const { head, verdict } = response;
      if (!verdict) return { ...response, body: body.text };
      const fields = parseError(body.text);
      const next = (await this.#correct(target, keys, head, fields)) ? this.target : this.redirected(target, head);
      if (next && corrections < MOST_CORRECTIONS) {
        target = next;
        continue;
      }
      api.pause(route, verdict);
      throw isChallenge(head) ? fromFailure(verdict.failure) : refusalOf(head.status, fields, keys);
    }
  }

  /** Where a response sends its request, unless that is only to another region. */
  redirected(from: Target, head: Head): Target | undefined {
    const written = isRedirect(head.status) && header(head, 'location');
    if (!written || (header(head, 'x-amz-bucket-region') ?? from.region) !== from.region) return undefined;
    const { url, target } = followLocation({ url: from.url, target: '' }, written);
    if (from.url.protocol === 'https:' && url.protocol === 'http:')
      throw new BlockhaulError('REFUSED', `the store redirects to ${url.origin}, which is not encrypted`);
    const isOfStore =
      (from.location?.isOfStore ?? true) && isSibling(from.url, url) && !/[?&](?:x-\w+-)?signature=/i.test(target);
    return { ...from, url, route: asStore(this.#store.access.siteOf(url).route), location: { url, target, isOfStore } };
  }

  /** Whether the same request would now be made another way. */
  async #correct(used: Target, keys: AwsKeys | undefined, head: Head, fields: Map<string, string>): Promise<boolean> {
    const code = fields.get('Code') ?? '';
    const region = header(head, 'x-amz-bucket-region') ?? fields.get('Region') ?? '';
    const time = Date.parse(fields.get('ServerTime') ?? '') || parseDate(header(head, 'date'));
    const offsetMs = time === undefined ? used.clockOffsetMs : time - Date.now();
    if ([301, 307, 400].includes(head.status) && isRegion(region) && region !== used.region) {
      this.target = this.#targetIn(region, this.target.clockOffsetMs);
    } else if (code === 'RequestTimeTooSkewed' && Math.abs(offsetMs - used.clockOffsetMs) > NOTICEABLE_SKEW_MS) {
      this.target = { ...this.target, clockOffsetMs: offsetMs };
    } else if (keys && isAboutToken(code) && (await this.#store.credentials!.renew(keys))) {
      this.target = { ...this.target };
    } else return false;
    return true;
  }

  #targetIn(region: string, clockOffsetMs: number): Target {
    const { endpoint, addressingStyle } = this.#store.settings;
    const url = new URL(endpoint ?? `https://s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`);
    // A name with dots does not match the wildcard of a certificate.
    const fitsHost = /^[a-z\d-]{3,63}$/.test(this.name) && !isIP(bareHost(url));
    const isInHost = fitsHost && (endpoint ? addressingStyle === 'virtual' : addressingStyle !== 'path');
    if (isInHost) url.hostname = `${this.name}.${url.hostname}`;
    const root = url.pathname.replace(/\/+$/, '') + (isInHost ? '' : `/${this.name}`);
    return { region, url, route: asStore(this.#store.access.siteOf(url).route), root, clockOffsetMs };
  }

  #format(target: Target, { key, query, headers, range, acceptsGzip }: S3Request, keys: AwsKeys | undefined): string {
    const { url, region, root, clockOffsetMs, location } = target;
    const site = this.#store.access.siteOf(url);
    const path =
      location?.target ?? (key === '' ? root || '/' : `${root}/${encodePath(key)}`) + (query ? formatQuery(query) : '');
    // Another site, and a URL that is signed already, get neither the credentials nor the user's headers.
    const isOfStore = location?.isOfStore ?? true;
    let all: Readonly<Record<string, unknown>> = isOfStore
      ? headers
      : { ...(headers['if-match'] && { 'if-match': headers['if-match'] }) };
    if (keys && isOfStore) {
      const date = new Date(Date.now() + clockOffsetMs).toISOString().replace(/[:-]|\.\d+/g, '');
      const signed = { ...headers, 'x-amz-date': date, 'x-amz-content-sha256': EMPTY_SHA256 };
      all = aws4.sign({ service: 's3', region, host: url.host, path, headers: signed }, keys).headers!;
    }
    let { lines } = site;
    // Otherwise Google decodes an object that is stored as gzip, which then has neither its size nor its checksum.
    if (acceptsGzip || url.hostname.endsWith('storage.googleapis.com'))
      lines = lines.replace(/(?<=^Accept-Encoding: ).*/m, 'gzip');
    for (const name in all) if (name !== 'Host') lines += `${name}: ${all[name] as string}\r\n`;
    return formatRequest(site.targetPrefix + path, lines, range);
  }
}

const OF_AWS = /(?:^|\.)s3(?:[.-][\w-]+)?(?:\.[\w-]+)?\.amazonaws\.com(?:\.cn)?$/;

/** The same host, one below it, or another of S3's own. */
function isSibling({ hostname: from }: URL, { hostname: to }: URL): boolean {
  return to === from || to.endsWith(`.${from}`) || (OF_AWS.test(from) && OF_AWS.test(to));
}

function formatQuery(query: NonNullable<S3Request['query']>): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${encodePath(value).replaceAll('/', '%2F')}`,
  );
  return pairs.length > 0 ? `?${pairs.join('&')}` : '';
}
