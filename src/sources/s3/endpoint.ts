import { toFailure, type Failure } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import { printable } from '../../common/text.js';
import type { HeaderValues } from '../../engine/options.js';
import type { Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse, Verdict } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { isChallenge } from '../../http/response.js';
import type { Route } from '../../net/route.js';
import { differ, type StatedDigest } from '../../plan/version.js';
import { safeName } from '../../store/safe-name.js';
import { isOfWholeFile, stateDigest } from '../state-digest.js';
import type { Bucket, S3Request, Target } from './bucket.js';
import { PACKED_NAME } from '../web/pages.js';
import { digestIn, disprovesMd5 } from './digests.js';

/** The cause of a lasting refusal is in its body, which a block worker does not keep. */
const needsBody = ({ status, retryable }: Failure): boolean => !retryable && status !== 416;
const CHANGED: Failure = {
  code: 'SOURCE_CHANGED',
  message: 'the object was replaced while it was fetched. Run again for the new one',
  retryable: false,
  status: 412,
};

const FAULTS_BEFORE_ASKING = 3;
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

/** For a response without a coding, though gzip was accepted. */
function isUnpacked({ content, head }: FileResponse<Head>, listedSize: number | undefined): boolean {
  if (header(head, 'x-goog-stored-content-encoding') === 'gzip') return true;
  return (
    head.status === 200 &&
    content!.etag?.startsWith('W/') === true &&
    (listedSize === undefined || content!.size !== listedSize)
  );
}

/** One object. If it was listed, every request is for that version alone. */
export class S3Endpoint implements Endpoint {
  readonly route: Route;
  listed: FileEntry | undefined;
  readonly #file: S3File;
  readonly #bucket: Bucket;
  readonly #target: Target;
  readonly #key: string;
  readonly #coding: Coding;
  #nextCoding: Coding;
  #url: URL | undefined;
  /** What the latest response for the whole object had. */
  #whole: { etag: string | undefined; digest: StatedDigest | undefined } | undefined;
  #hasLeftOutRange = false;
  #faults = 0;
  #lasting: Failure | undefined;
  #isUnpacked = false;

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
    this.#hasLeftOutRange = range !== asked;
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
    } else if (content) return this.#noteContent(response);
    else if (isChallenge(head) || this.#bucket.redirected(this.#target, head)) return;
    else if (head.status === 412) verdict!.failure = CHANGED;
    else if (needsBody(verdict!.failure)) return this.#explain(verdict!);
    else if (head.status !== 416) return this.#notePassingFault(verdict!);
  }

  inspect({ content }: FileResponse, _: unknown, name: string | undefined): string | undefined {
    const label = printable(`s3://${this.#bucket.name}/${this.#key}`);
    if (this.#isUnpacked)
      return `${label} is stored compressed. The store unpacks it, so it is saved unpacked, and not verified.`;
    const coding = /\b(?:gzip|br|zstd|deflate|compress)\b/.exec(content!.encoding ?? '')?.[0];
    if (!coding || PACKED_NAME.test(name ?? this.#key)) return undefined;
    const advice = coding === 'gzip' ? ' To unpack it, pass it through gunzip.' : '';
    return `${label} is stored compressed with ${coding}, and is saved in that form.${advice}`;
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

  #noteContent(response: FileResponse<Head>): Promise<void> | void {
    const [content, head, bucket] = [response.content!, response.head, this.#bucket];
    // A store has no sign-in page: HTML is what was stored.
    content.isPage = false;
    this.#isUnpacked =
      this.#coding === 'gzip' && content.encoding === undefined && isUnpacked(response, this.#file.listed?.size);
    if (this.#isUnpacked) return void (this.listed &&= { ...this.listed, size: undefined });
    if (disprovesMd5(content)) bucket.hasMd5Etags = false;
    content.acceptsRanges = content.size !== undefined;
    if (head.status === 200) {
      this.#whole = { etag: content.etag, digest: digestIn(head, bucket.hasMd5Etags) };
      // It was asked for in place of the range that is all of it.
      content.isRange ||= content.size! > 0 && this.#hasLeftOutRange;
    }
    const isKnown = this.#whole !== undefined && this.#whole.etag === content.etag;
    stateDigest(response, isKnown ? this.#whole!.digest : digestIn(head, bucket.hasMd5Etags));
    if (this.listed && !this.#whole && content.start === 0 && isOfWholeFile(response))
      return this.#askForChecksum(response);
  }

  /** For a transfer that begins with a range, as one does to judge a present file, after two failures, or with a stream's window. */
  async #askForChecksum(response: FileResponse<Head>): Promise<void> {
    const { head, content } = await this.#bucket.send(this.#requestFor(undefined));
    this.#whole = { etag: content!.etag, digest: digestIn(head, this.#bucket.hasMd5Etags) };
    if (content!.etag === response.content!.etag) stateDigest(response, this.#whole.digest);
  }

  /** A store that is busy is asked for its reason only once a fault has lasted. */
  async #notePassingFault(verdict: Verdict): Promise<void> {
    const { status } = verdict.failure;
    if (status === 503) verdict.kind = 'throttled';
    if (++this.#faults === FAULTS_BEFORE_ASKING)
      this.#lasting = await this.#bucket
        .send(objectRequest(this.#file, { start: 0, end: 1 }))
        .then(() => undefined, toFailure);
    if (this.#lasting?.status === status) verdict.failure = this.#lasting!;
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
