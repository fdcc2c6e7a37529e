import { BlockhaulError } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import { RetryBudget } from '../../plan/retry-budget.js';
import { versionOf, type Content, type Version } from '../../plan/version.js';
import type { Requester } from '../context.js';
import type { Host } from '../hosts/host.js';
import type { Endpoint } from '../source.js';
import type { ByteRange, FileResponse, Verdict } from '../transport.js';

/** Where a mirror's requests go: its own URL, or where that has redirected to. */
export interface Hop {
  readonly endpoint: Endpoint;
  /** Redirects followed since a hop last worked. */
  readonly redirects: number;
  /** It has answered with the file. Until then one request at a time tries it. */
  isProven: boolean;
}

type MirrorContext = Pick<Requester, 'settings' | 'hosts' | 'narrowing' | 'trace'>;

const MOST_REDIRECTS = 20;

/** One URL of a file, and what has been learned about it. */
export class Mirror {
  /** Counts from 1, in the order given. */
  readonly id: number;
  readonly #context: MirrorContext;
  #budget: RetryBudget | undefined;
  readonly #named: Hop;
  hop: Hop;
  /** The version of the file that it serves. It takes spans only once this is known. */
  version: Version | undefined;
  /** The latest response that stated a size, even if it broke off. It outlives a new start, unless the file has changed. */
  sized: Version | undefined;
  isPage = false;
  /** An answer was used whose validators were missing or at odds. */
  isVersionInDoubt = false;
  /** Lowered where the first request was refused for the size of its range. */
  mostRangeBytes = Infinity;
  /** As the file's publisher has set it. */
  mostConnections: number | undefined;
  isDropped = false;
  /** When it last brought bytes. */
  servedAt = -Infinity;
  /** When each of its failed connections may try again. */
  retryAt: number[] = [];

  constructor(id: number, endpoint: Endpoint, context: MirrorContext) {
    this.id = id;
    this.#context = context;
    this.hop = this.#named = { endpoint, redirects: 0, isProven: false };
  }

  /** Made at the first failure. */
  get budget(): RetryBudget {
    return (this.#budget ??= new RetryBudget(this.#context.settings.retries, Math.random));
  }

  /** Since its last progress. */
  get failures(): number {
    return this.#budget?.failures ?? 0;
  }

  forgetFailures(): void {
    this.#budget?.reset();
  }

  /** That of its own URL, wherever it redirects. */
  get endpoint(): Endpoint {
    return this.#named.endpoint;
  }

  get url(): URL {
    return this.endpoint.url;
  }

  /** The part of its file that is wanted, if not all. */
  get range(): ByteRange | undefined {
    return this.#context.narrowing?.range;
  }

  get label(): string {
    return maskUrl(this.url);
  }

  get host(): Host {
    const host = this.#context.hosts.get(this.hop.endpoint.route.key);
    if (this.mostConnections !== undefined && host.most > this.mostConnections)
      host.setConnections(this.mostConnections);
    return host;
  }

  get isRedirected(): boolean {
    return this.hop !== this.#named;
  }

  /** How long until all its failed connections may try again. */
  get retryInMs(): number {
    return this.retryAt.length === 0 ? 0 : Math.max(0, Math.max(...this.retryAt) - performance.now());
  }

  /** Records what an answer with the file has shown. */
  identify(content: Content): void {
    this.version = versionOf(content);
    this.noteSize(content);
    this.isPage = content.isPage;
    this.isVersionInDoubt = false;
  }

  /** The size of a page may be that of a notice. */
  noteSize(content: Content): void {
    if (content.size !== undefined && !(content.isPage && this.sized)) this.sized = content;
  }

  /** Follows a redirect from `hop`, unless another request has moved on from there already. */
  follow(hop: Hop, response: FileResponse): void {
    if (hop !== this.hop) return;
    const endpoint = hop.endpoint.follow(response);
    const redirects = (hop.isProven ? 0 : hop.redirects) + 1;
    if (redirects > MOST_REDIRECTS) throw new BlockhaulError('LIMIT_EXCEEDED', `more than ${MOST_REDIRECTS} redirects`);
    this.hop = { endpoint, redirects, isProven: false };
    this.#context.trace?.decision('follow redirect', { url: maskUrl(endpoint.url) });
  }

  /** True if a target that worked is refused now, and the user's URL is to be asked for a new one. */
  renewIfExpired(hop: Hop, { mayBeExpiry }: Verdict): boolean {
    if (hop === this.#named || !hop.isProven || !mayBeExpiry) return false;
    if (hop === this.hop) this.startOver();
    return true;
  }

  /** Forgets the redirects, so that the next request asks the user's URL again. */
  startOver(): void {
    if (!this.isRedirected) return;
    this.hop = this.#named;
    this.hop.isProven = false;
  }

  /** Turns a clause about this source into the error that ends the transfer. */
  explain(error: BlockhaulError): BlockhaulError {
    const { code, message, retryable, status } = error;
    const advice = retryable ? ' Try again later.' : '';
    const sentence = `Cannot fetch ${this.label}: ${message.replace(/\.$/, '')}.${advice}`;
    return new BlockhaulError(code, sentence, { retryable, status, cause: error.cause });
  }
}
