import { BlockhaulError, invalidInput } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import { baseHeaders } from '../../http/access.js';
import { followLocation, isWeb, type Address } from '../../http/address.js';
import type { Identity } from '../../http/content.js';
import { header, type Head } from '../../http/head.js';
import { checkHeaders, formatRequest, type ByteRange, type HeaderSet } from '../../http/request.js';
import type { Route } from '../../http/route.js';
import { MOST_REDIRECTS } from '../../http/status.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import type { Context } from '../context.js';
import type { Endpoint } from '../extension.js';
import type { Host } from '../hosts/host.js';

/** Where a source's requests go: its own URL, or where that has redirected to. */
export interface Hop {
  readonly address: Address;
  readonly route: Route;
  readonly endpoint?: Endpoint;
  /** Redirects followed since a hop last worked. */
  readonly redirects: number;
  /** It has answered with the file. Until then one request at a time tries it. */
  isProven: boolean;
}

/** One URL of a file, and what has been learned about it. */
export class Source {
  /** Counts from 1, in the order given. */
  readonly id: number;
  readonly url: URL;
  readonly budget: RetryBudget;
  readonly #context: Context;
  readonly #named: Hop;
  hop: Hop;
  /** The version of the file that it serves. It takes spans only once this is known. */
  identity: Identity | undefined;
  isHtml = false;
  isDropped = false;
  /** When each of its failed connections may try again. */
  rests: number[] = [];

  constructor(id: number, address: Address, context: Context) {
    this.id = id;
    this.url = address.url;
    this.#context = context;
    this.budget = new RetryBudget(context.services.settings.retries, Math.random);
    const endpoint = isWeb(this.url) ? undefined : context.extension.locate?.(this.url);
    if (!endpoint && !isWeb(this.url)) {
      throw invalidInput(`Cannot fetch ${this.label}: only http: and https: URLs can be fetched this way.`);
    }
    const route = endpoint?.route ?? context.services.access.routeTo(this.url);
    this.hop = this.#named = { address, route, endpoint, redirects: 0, isProven: false };
  }

  get label(): string {
    return maskUrl(this.url);
  }

  get host(): Host {
    return this.#context.services.hosts.get(this.hop.route.key);
  }

  get isRedirected(): boolean {
    return this.hop !== this.#named;
  }

  /** Records what an answer with the file has shown. */
  identify(identity: Identity, head: Head): void {
    this.identity = identity;
    this.isHtml = isHtml(head);
  }

  follow(head: Head): void {
    const location = header(head, 'location');
    if (!location) throw new BlockhaulError('REFUSED', `the server answered ${head.status} with no Location`);
    if (this.hop.endpoint) throw new BlockhaulError('REFUSED', 'a peer may not redirect');
    const redirects = (this.hop.isProven ? 0 : this.hop.redirects) + 1;
    if (redirects > MOST_REDIRECTS) throw new BlockhaulError('LIMIT_EXCEEDED', `more than ${MOST_REDIRECTS} redirects`);
    const address = followLocation(this.hop.address, location);
    this.hop = { address, route: this.#context.services.access.routeTo(address.url), redirects, isProven: false };
  }

  /** Forgets the redirects, so that the next request asks the user's URL again. */
  startOver(): void {
    if (!this.isRedirected) return;
    this.hop = this.#named;
    this.hop.isProven = false;
  }

  async request(hop: Hop, range: ByteRange | undefined, connection: number): Promise<string> {
    const { services, options, trace, stop } = this.#context;
    const { address, endpoint } = hop;
    let prepared: { target: string; headers: HeaderSet };
    if (endpoint) {
      const headers = new Map([...baseHeaders('peer'), ...checkHeaders(endpoint.headers ?? {})]);
      prepared = { target: endpoint.target, headers };
    } else {
      let own = this.id === 1 && typeof options.headers === 'object' ? options.headers : undefined;
      if (typeof options.headers === 'function' && address.url.origin === this.url.origin) {
        own = await stop.race(options.headers(new URL(address.url)));
      }
      prepared = services.access.prepare(address, this.url, own && checkHeaders(own));
    }
    trace?.request(connection, address.url, prepared.headers, range);
    return formatRequest(prepared.target, prepared.headers, range);
  }

  /** Turns a clause about this source into the error that ends the transfer. */
  explain(error: BlockhaulError): BlockhaulError {
    const { code, message, retryable, status } = error;
    const advice = retryable ? ' Try again later.' : '';
    const sentence = `Cannot fetch ${this.label}: ${message.replace(/\.$/, '')}.${advice}`;
    return new BlockhaulError(code, sentence, { retryable, status, cause: error.cause });
  }
}

export function isHtml(head: Head): boolean {
  return /^text\/html/i.test(head.headers.get('content-type') ?? '');
}
