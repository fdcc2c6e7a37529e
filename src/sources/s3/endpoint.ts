import { toFailure, type Failure } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import type { HeaderValues } from '../../engine/options.js';
import type { Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse, Verdict } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import type { Route } from '../../net/route.js';
import type { StatedDigest } from '../../plan/version.js';
import { safeName } from '../../store/safe-name.js';
import { isOfWholeFile, stateDigest } from '../state-digest.js';
import type { Bucket, S3Request, Target } from './bucket.js';

/** The cause of these is in their body, which a block worker does not keep. */
const NEEDS_BODY: ReadonlySet<number> = new Set([301, 302, 307, 400, 401, 403, 404]);
const CHANGED: Failure = {
  code: 'SOURCE_CHANGED',
  message: 'the object was replaced while it was fetched. Run again for the new one',
  retryable: false,
  status: 412,
};

function checksumHeader(head: Head, algorithms: readonly StatedDigest['algorithm'][]): StatedDigest | undefined {
  if (head.status !== 200 || header(head, 'x-amz-checksum-type') === 'COMPOSITE') return undefined;
  for (const algorithm of algorithms) {
    const statedIn = `x-amz-checksum-${algorithm}`;
    // That of an upload in parts ends in their number.
    const value = /^[\w+/]+=*$/.exec(header(head, statedIn) ?? '')?.[0];
    if (value) return { algorithm, hex: Buffer.from(value, 'base64').toString('hex'), statedIn };
  }
  return undefined;
}

/** The ETag is an MD5 only for an upload in one part, and with no key but the store's own. */
function md5InEtag(head: Head): StatedDigest | undefined {
  const isOwnKey = head.headers.has('x-amz-server-side-encryption-customer-algorithm');
  const isPlain = !isOwnKey && (header(head, 'x-amz-server-side-encryption') ?? 'AES256') === 'AES256';
  const hex = /^"?([\da-f]{32})"?$/i.exec(header(head, 'etag') ?? '')?.[1]?.toLowerCase();
  return isPlain && hex ? { algorithm: 'md5', hex, statedIn: 'ETag' } : undefined;
}

/** The best digest of the whole object that a response has. */
function digestIn(head: Head): StatedDigest | undefined {
  return (
    checksumHeader(head, ['sha256', 'sha512', 'sha1', 'md5']) ??
    md5InEtag(head) ??
    checksumHeader(head, ['crc32', 'crc32c'])
  );
}

/** One object. If it was listed, every request is for that version alone. */
export class S3Endpoint implements Endpoint {
  readonly route: Route;
  readonly listed: FileEntry | undefined;
  readonly #bucket: Bucket;
  readonly #target: Target;
  readonly #key: string;
  readonly #headers: HeaderValues;
  #url: URL | undefined;
  #hasSeenWhole = false;

  constructor(bucket: Bucket, key: string, headers: HeaderValues, listed?: FileEntry) {
    this.#bucket = bucket;
    this.#target = bucket.target;
    this.route = bucket.target.route;
    this.#key = key;
    this.#headers = headers;
    this.listed = listed;
  }

  get url(): URL {
    return (this.#url ??= new URL(`s3://${this.#bucket.name}/${encodePath(this.#key)}`));
  }

  request(asked: ByteRange | undefined): string | Promise<string> {
    // Checksums come only with the whole object.
    const range = asked?.start === 0 && asked.end === undefined ? undefined : asked;
    return this.#bucket.format(this.#target, this.#requestFor(range));
  }

  onResponse(response: FileResponse<Head>): Promise<void> | void {
    const { content, verdict, head } = response;
    if (content) {
      content.acceptsRanges = true;
      // A store has no sign-in page: HTML is what was stored.
      content.isPage = false;
      stateDigest(response, digestIn(head));
      this.#hasSeenWhole ||= !content.isRange;
      // One byte is only a look at the object.
      const isBeginning = content.start === 0 && content.end! > 1 && isOfWholeFile(response);
      if (this.listed && isBeginning && !content.digest && !this.#hasSeenWhole) return this.#askForChecksum(response);
    } else if (head.status === 503) verdict!.kind = 'throttled';
    else if (head.status === 412) verdict!.failure = CHANGED;
    else if (NEEDS_BODY.has(head.status)) return this.#explain(verdict!);
  }

  follow(): Endpoint {
    return new S3Endpoint(this.#bucket, this.#key, this.#headers, this.listed);
  }

  nameOf(): string {
    return safeName(this.#key);
  }

  #requestFor(range: ByteRange | undefined): S3Request {
    const headers = { ...this.#headers };
    if (this.listed?.etag) headers['if-match'] = this.listed.etag;
    if (!range) headers['x-amz-checksum-mode'] = 'ENABLED';
    return { key: this.#key, headers, range };
  }

  /** For a transfer that had to begin with a range, as one does after two failures or with a stream's window. */
  async #askForChecksum(response: FileResponse<Head>): Promise<void> {
    const { head } = await this.#bucket.send(this.#requestFor(undefined));
    this.#hasSeenWhole = true;
    if (header(head, 'etag') === header(response.head, 'etag')) stateDigest(response, digestIn(head));
  }

  /** Asks again for one byte, which either corrects the region, the clock or the keys, or tells the cause. */
  async #explain(verdict: Verdict): Promise<void> {
    const bucket = this.#bucket;
    const { status } = verdict.failure;
    verdict.kind = 'failed';
    verdict.mayBeExpiry = false;
    verdict.failure = { code: 'SERVER_ERROR', message: `the store answered ${status}`, retryable: true, status };
    try {
      const range = this.listed?.size === 0 ? undefined : { start: 0, end: 1 };
      if (bucket.target === this.#target) await bucket.send({ key: this.#key, headers: this.#headers, range });
    } catch (error) {
      verdict.failure = toFailure(error);
    }
    if (bucket.target !== this.#target) verdict.kind = 'redirect';
  }
}
