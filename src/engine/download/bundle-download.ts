import { protocolError } from '../../common/errors.js';
import type { Publication } from '../../store/drafts/draft.js';
import { PERMISSIONS } from '../../store/files.js';
import type { BundlePart } from '../actors/orders.js';
import type { Context } from '../context.js';
import { PRIORITY } from '../hosts/connection-queue.js';
import { Mirror } from '../mirrors/mirror.js';
import { release, type Reply } from '../mirrors/reply.js';
import { request } from '../mirrors/request.js';
import type { Download } from '../operation.js';
import type { DownloadOptions, DownloadResult } from '../options.js';
import type { Bundler, Endpoint } from '../source.js';
import type { Destination } from './destination.js';
import { hasSidecar } from './local-copy.js';

/** A small listed file whose place was empty a moment ago. */
export interface BundledFile {
  readonly endpoint: Endpoint;
  readonly destination: Destination;
  /** Set once it has been published. */
  result: DownloadResult | undefined;
}

/**
 * Fetches many small files in one response. It makes one attempt, and replaces nothing: a file that gets no result is
 * left to a download of its own, which retries, compares and explains.
 */
export class BundleDownload implements Download {
  readonly #context: Context;
  readonly #bundler: Bundler;
  #files: readonly BundledFile[];

  /** Files may be added until it runs. Their drafts all belong to one run. */
  constructor(context: Context, bundler: Bundler, files: readonly BundledFile[]) {
    this.#context = context;
    this.#bundler = bundler;
    this.#files = files;
  }

  discardOnStop(): void {}

  async run(): Promise<DownloadResult> {
    const context = this.#context;
    // A map is for a download to go on from, or to clear away.
    this.#files = this.#files.filter(({ destination }) => !hasSidecar(destination, destination.path!, 'map'));
    if (this.#files.length > 0) {
      const reply = await this.#ask();
      try {
        context.stop.check();
        const crc32 = reply.response.content?.crc32;
        if (!reply.draft || crc32 === undefined)
          throw reply.refusal ?? protocolError('a bundle that cannot be checked');
        const fsync = (context.options as DownloadOptions).fsync === true;
        const { files, parts } = this.#partsOf(reply);
        const publications = parts.length > 0 ? await reply.draft.unpack({ crc32, fsync, parts }) : [];
        publications.forEach((publication, index) => conclude(files[index]!, publication));
      } finally {
        release(context, reply);
      }
    }
    const size = this.#files.reduce((sum, { result }) => sum + (result?.size ?? 0), 0);
    return { path: '', size, skipped: false, resumedBytes: 0 };
  }

  #ask(): Promise<Reply> {
    const context = this.#context;
    const files = this.#files;
    const { folder, drafts } = files[0]!.destination;
    const mirror = new Mirror(1, this.#bundler.locate(files.map(({ endpoint }) => endpoint)), context);
    const plan = {
      gatherBytes: this.#bundler.mostBytes,
      upTo: undefined,
      narrowing: undefined,
      mayHold: false,
      isPipelined: true,
      draft: { folder, isStaged: false, run: drafts.id, mode: undefined, mayStream: false, algorithm: undefined },
      range: undefined,
      priority: PRIORITY.newTransfer,
      mayBeStream: false,
      timeoutMs: undefined,
      files: files.length,
    };
    return request(context, mirror, plan, context.stop);
  }

  /** The files that have come, and their parts of the body. */
  #partsOf(reply: Reply): { files: BundledFile[]; parts: BundlePart[] } {
    const leftOut = this.#bundler.leftOutOf(reply.response);
    const files = this.#files.filter((_, index) => !leftOut.includes(index));
    let total = 0;
    const parts = files.map(({ destination, endpoint }) => {
      const { folder, drafts } = destination;
      const { size: length = 0, mode, modifiedMs } = endpoint.listed!;
      destination.expectBody();
      total += length;
      const kept = mode === undefined ? undefined : mode & PERMISSIONS;
      return { file: destination.path!, folder, isStaged: drafts.stages(folder), length, modifiedMs, mode: kept };
    });
    if (total !== reply.length) throw protocolError('a bundle whose files do not add up to its length');
    return { files, parts };
  }
}

function conclude(file: BundledFile, publication: Publication): void {
  if (publication !== 'published' && publication !== 'published-slowly') return;
  const { destination, endpoint } = file;
  destination.drafts.isDiskSlow = publication === 'published-slowly';
  file.result = {
    path: destination.path!,
    size: endpoint.listed!.size!,
    skipped: false,
    resumedBytes: 0,
    etag: undefined,
    contentType: undefined,
    finalUrl: endpoint.href,
  };
}
