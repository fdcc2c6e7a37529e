import { BlockhaulError, invalidInput } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import { baseHeaders } from '../../http/access.js';
import { followLocation, isWeb, type Address } from '../../http/address.js';
import { isHtml, type Identity } from '../../http/content.js';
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

const EXPIRY_STATUSES: ReadonlySet<number> = new Set([400, 401, 403, 404, 410]);

/** One URL of a file, and what has been learned about it. */
export class Source {
  /** Counts from 1, in the order given. */
  readonly id: number;
  readonly url: URL;
  /** The file's own URL, of which this may be a mirror. */
  readonly firstUrl: URL;
  readonly budget: RetryBudget;
  readonly #context: Context;
  readonly #named: Hop;
  hop: Hop;
  /** The version of the file that it serves. It takes spans only once this is known. */
  identity: Identity | undefined;
  isHtml = false;
  /** An answer was used whose validators were missing or at odds. */
  isVersionInDoubt = false;
  /** Lowered where the first request was refused for the size of its range. */
  mostRangeBytes = Infinity;
  isDropped = false;
  /** When each of its failed connections may try again. */
  rests: number[] = [];

  constructor(id: number, address: Address, firstUrl: URL, context: Context) {
    this.firstUrl = firstUrl;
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

  /** How long until all its failed connections may try again. */
  get restMs(): number {
    return this.rests.length === 0 ? 0 : Math.max(0, Math.max(...this.rests) - performance.now());
  }

  /** Records what an answer with the file has shown. */
  identify(identity: Identity, head: Head): void {
    this.identity = identity;
    this.isHtml = isHtml(head);
    this.isVersionInDoubt = false;
  }

  /** Follows a redirect from `hop`, unless another request has moved on from there already. */
  follow(hop: Hop, head: Head): void {
    if (hop !== this.hop) return;
    const location = header(head, 'location');
    if (!location) throw new BlockhaulError('REFUSED', `the server answered ${head.status} with no Location`);
    if (this.hop.endpoint) throw new BlockhaulError('REFUSED', 'a peer may not redirect');
    const redirects = (this.hop.isProven ? 0 : this.hop.redirects) + 1;
    if (redirects > MOST_REDIRECTS) throw new BlockhaulError('LIMIT_EXCEEDED', `more than ${MOST_REDIRECTS} redirects`);
    const address = followLocation(this.hop.address, location);
    this.hop = { address, route: this.#context.services.access.routeTo(address.url), redirects, isProven: false };
    this.#context.trace?.decision('follow redirect', { url: maskUrl(address.url) });
  }

  /** True if a target that worked is refused now, and the user's URL is to be asked for a new one. */
  renewIfExpired(hop: Hop, status: number): boolean {
    if (hop === this.#named || !hop.isProven || !EXPIRY_STATUSES.has(status)) return false;
    if (hop === this.hop) this.startOver();
    return true;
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
      const { headers } = options;
      const isOwn = address.url.origin === this.url.origin;
      // Fixed values are meant for the first URL, while a function can tell one mirror from another.
      const isAsked = typeof headers === 'function';
      const own = isAsked ? (isOwn ? await stop.race(headers(new URL(address.url))) : undefined) : headers;
      const user = own && { headers: checkHeaders(own), origin: (isAsked ? this.url : this.firstUrl).origin };
      prepared = services.access.prepare(address, this.url, user);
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
