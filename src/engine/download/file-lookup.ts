import { parseDate } from '../../common/dates.js';
import { withoutLogin } from '../../common/url.js';
import type { Fetcher } from '../context.js';
import { release } from '../mirrors/reply.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { DownloadResult, FileStat } from '../options.js';
import type { Download } from '../operation.js';
import { firstAttempt } from './locate.js';

/** A transfer that ends at its first response. */
export class FileLookup implements Download {
  readonly #context: Fetcher;
  readonly #url: string;
  stat: FileStat | undefined;

  constructor(context: Fetcher, url: string) {
    this.#context = context;
    this.#url = url;
  }

  discardOnStop(): void {}

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    const attempt = await firstAttempt(context, this.#url);
    const first = await attempt.begin({ bytes: 1, gatherBytes: LONGEST_NOTICE_BYTES });
    release(context, first);
    const { content, length, response, mirror } = first;
    const { endpoint } = mirror.hop;
    const digest = mirror.endpoint.listed?.checksum ?? content.digest;
    this.stat = {
      name: endpoint.nameOf(response),
      size: content.size ?? length,
      modifiedMs: mirror.endpoint.listed?.modifiedMs ?? parseDate(content.lastModified),
      etag: content.etag,
      contentType: content.type,
      finalUrl: withoutLogin(endpoint.url),
      digest: digest && `${digest.algorithm}=${digest.hex}`,
      acceptsRanges: content.isRange || content.acceptsRanges,
    };
    return { path: '', size: 0, skipped: true, resumedBytes: 0 };
  }
}
