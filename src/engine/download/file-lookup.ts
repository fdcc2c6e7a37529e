import { parseDate } from '../../common/dates.js';
import { withoutLogin } from '../../common/url.js';
import type { Context } from '../context.js';
import { firstResponse, releaseHeld } from '../mirrors/first-response.js';
import { LONGEST_NOTICE_BYTES } from '../mirrors/suspect-response.js';
import type { DownloadResult, FileStat } from '../options.js';
import type { Download } from '../transfer.js';
import { mirrorsFor } from './passes.js';

/** A transfer that ends at its first response. */
export class FileLookup implements Download {
  readonly #context: Context;
  readonly #url: string;
  stat: FileStat | undefined;

  constructor(context: Context, url: string) {
    this.#context = context;
    this.#url = url;
  }

  discardOnStop(): void {}

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    const mirrors = await context.stop.race(mirrorsFor(context, this.#url));
    const first = await firstResponse(context, mirrors, { bytes: 1, gatherBytes: LONGEST_NOTICE_BYTES });
    releaseHeld(first);
    const { content, whole, response, mirror } = first;
    const { endpoint } = mirror.hop;
    const digest = mirror.endpoint.listed?.checksum ?? content.digest;
    this.stat = {
      name: endpoint.nameOf(response),
      size: content.size ?? whole?.length,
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
