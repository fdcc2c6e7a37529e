import { toFailure, type Failure } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import { printable } from '../../common/text.js';
import type { HeaderValues } from '../../engine/options.js';
import type { Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse, Verdict } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { isChallenge } from '../../http/response.js';
import type { Route } from '../../net/route.js';
import { differ } from '../../plan/version.js';
import { safeName } from '../../store/safe-name.js';
import { isOfWholeFile, stateDigest } from '../state-digest.js';
import type { Bucket, S3Request, Target } from './bucket.js';
import { PACKED_NAME } from '../web/pages.js';
import { digestIn, disprovesMd5 } from './digests.js';

/** The cause of these is in their body, which a block worker does not keep. */
const NEEDS_BODY: ReadonlySet<number> = new Set([301, 302, 307, 400, 401, 403, 404, 405]);
const CHANGED: Failure = {
  code: 'SOURCE_CHANGED',
  message: 'the object was replaced while it was fetched. Run again for the new one',
  retryable: false,
  status: 412,
};

const RECODED: Failure = {
  code: 'PROTOCOL',
  message: 'the store does not send the object as it is stored',
  retryable: false,
};

/** What all requests for one object share. */
export interface S3File {
  bucket: Bucket;
  key: string;
  headers: HeaderValues;
  versionId?: string | undefined;
  listed?: FileEntry;
}

export function objectRequest({ key, headers, versionId }: S3File, range: ByteRange | undefined): S3Request {
  return { key, headers, range, query: versionId === undefined ? undefined : { versionId } };
}

/** Some stores unpack an object that is stored as gzip unless that is accepted, and others then pack one that is not. */
type Coding = 'identity' | 'gzip' | 'identity-after-all';

/** Whether the store may have packed or unpacked the object on its way. */
export function mayBeRecoded({ content, head }: FileResponse<Head>, listedSize: number | undefined): boolean {
  const { size, etag, encoding } = content!;
  const stored = header(head, 'x-goog-stored-content-encoding');
  if (stored !== undefined) return stored !== (encoding ?? 'identity');
  return head.status === 200 && (size === undefined || etag?.startsWith('W/') === true || differ(size, listedSize));
}

/** One object. If it was listed, every request is for that version alone. */
export class S3Endpoint implements Endpoint {
  readonly route: Route;
  readonly listed: FileEntry | undefined;
  readonly #file: S3File;
  readonly #bucket: Bucket;
  readonly #target: Target;
  readonly #key: string;
  readonly #coding: Coding;
  #nextCoding: Coding;
  #url: URL | undefined;
  #hasSeenWhole = false;

  constructor(file: S3File, target: Target = file.bucket.target, coding: Coding = 'identity') {
    this.#file = file;
    this.#bucket = file.bucket;
    this.#target = target;
    this.route = target.route;
    this.#key = file.key;
    this.#coding = this.#nextCoding = coding;
    this.listed = file.listed;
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
    if (content && this.#needsOtherCoding(response)) {
      response.content = undefined;
      response.verdict = {
        kind: 'redirect',
        failure: RECODED,
        mayBeExpiry: false,
        retryAfterMs: undefined,
        size: undefined,
      };
    } else if (content) {
      content.acceptsRanges = content.size !== undefined;
      // A store has no sign-in page: HTML is what was stored.
      content.isPage = false;
      if (disprovesMd5(content)) this.#bucket.hasMd5Etags = false;
      stateDigest(response, digestIn(head, this.#bucket.hasMd5Etags));
      this.#hasSeenWhole ||= !content.isRange;
      // One byte is only a look at the object.
      const isBeginning = content.start === 0 && content.end! > 1 && isOfWholeFile(response);
      if (this.listed && isBeginning && !content.digest && !this.#hasSeenWhole) return this.#askForChecksum(response);
    } else if (isChallenge(head) || this.#bucket.redirected(this.#target, head)) return;
    else if (head.status === 503) verdict!.kind = 'throttled';
    else if (head.status === 412) verdict!.failure = CHANGED;
    else if (NEEDS_BODY.has(head.status)) return this.#explain(verdict!);
  }

  inspect({ content }: FileResponse, _: unknown, name: string | undefined): string | undefined {
    const coding = content!.encoding?.replace(/,?\s*aws-chunked,?/, '').slice(0, 20);
    if (!coding || PACKED_NAME.test(name ?? this.#key)) return undefined;
    const advice = coding === 'gzip' ? ' To unpack it, pass it through gunzip.' : '';
    return `${printable(`s3://${this.#bucket.name}/${this.#key}`)} is stored compressed with ${printable(coding)}, and is saved in that form.${advice}`;
  }

  follow({ head }: FileResponse<Head>): Endpoint {
    const kept = this.#nextCoding === this.#coding ? undefined : this.#target;
    return new S3Endpoint(this.#file, this.#bucket.redirected(this.#target, head) ?? kept, this.#nextCoding);
  }

  nameOf(): string {
    return safeName(this.#key);
  }

  #requestFor(range: ByteRange | undefined): S3Request {
    const request = objectRequest(this.#file, range);
    const headers = { ...request.headers };
    if (this.listed?.etag) headers['if-match'] = this.listed.etag;
    if (!range) headers['x-amz-checksum-mode'] = 'ENABLED';
    return { ...request, headers, acceptsGzip: this.#coding === 'gzip' };
  }

  #needsOtherCoding(response: FileResponse<Head>): boolean {
    const isPacked = response.content!.encoding !== undefined;
    if (this.#coding === 'identity-after-all' || isPacked !== (this.#coding === 'gzip')) return false;
    // A part of the file that the user has asked for has another size.
    if (!isOfWholeFile(response) || !mayBeRecoded(response, this.listed?.size)) return false;
    this.#nextCoding = isPacked ? 'identity-after-all' : 'gzip';
    return true;
  }

  /** For a transfer that had to begin with a range, as one does after two failures or with a stream's window. */
  async #askForChecksum(response: FileResponse<Head>): Promise<void> {
    const { head } = await this.#bucket.send(this.#requestFor(undefined));
    this.#hasSeenWhole = true;
    if (header(head, 'etag') === header(response.head, 'etag'))
      stateDigest(response, digestIn(head, this.#bucket.hasMd5Etags));
  }

  /** Asks again for one byte, which either corrects the region, the clock or the keys, or tells the cause. */
  async #explain(verdict: Verdict): Promise<void> {
    const bucket = this.#bucket;
    const before = this.#target.location ? bucket.target : this.#target;
    const { status } = verdict.failure;
    verdict.kind = 'failed';
    verdict.mayBeExpiry = false;
    verdict.failure = { code: 'SERVER_ERROR', message: `the store answered ${status}`, retryable: true, status };
    try {
      const range = this.listed?.size === 0 ? undefined : { start: 0, end: 1 };
      if (bucket.target === before) await bucket.send(objectRequest(this.#file, range));
    } catch (error) {
      verdict.failure = toFailure(error);
    }
    if (bucket.target !== before) verdict.kind = 'redirect';
  }
}
