import { addressOf } from '../http/address.js';
import { isHtml, isWholeFile } from '../http/content.js';
import { parseDate } from '../http/head.js';
import { formatRequest, type HeaderSet } from '../http/request.js';
import { saveSmallFile } from '../store/small-file.js';
import type { AskOrder, AskOutcome } from './actors/outcomes.js';
import type { Services } from './context.js';
import type { HeadStart } from './extension.js';
import { PRIORITY, type Lease } from './hosts/host.js';
import type { DownloadResult } from './options.js';
import { SMALL_FILE_BYTES } from './sources/probe.js';

export interface QuickJob {
  url: URL;
  /** The URL as it was written. */
  text: string;
  /** The absolute path, unless the answer offers another name. */
  file: string;
  headers: HeaderSet | undefined;
  onSaved: (result: DownloadResult) => void;
  /** The job needs a transfer after all, which goes on from the head start if there is one. */
  onHandOver: (headStart: HeadStart | undefined) => void;
}

const RANGE = { start: 0, end: SMALL_FILE_BYTES };
const ORDER: AskOrder = { gatherBytes: SMALL_FILE_BYTES, mayHold: true };

/** Whether an answer is a whole file, and holds nothing that a transfer would have to think about. */
function isPlain({ head, content, body }: AskOutcome): boolean {
  if (!head || !content || !body || !isWholeFile(content)) return false;
  if (head.headers.has('content-disposition') || head.headers.has('set-cookie')) return false;
  return content.isRange || (body.length < SMALL_FILE_BYTES && !isHtml(head));
}

/**
 * Sends a file's probe before there is a transfer for it, and saves the answer if it is a plain small file. For a list
 * of small files, setting up a transfer costs more than the file does. Anything else is handed over, request and all.
 */
export class QuickFetch {
  readonly beganAt = performance.now();
  readonly #services: Services;
  readonly #job: QuickJob;
  readonly #onEnd: (fetch: QuickFetch) => void;
  #headStart: HeadStart | undefined;
  #isWaiting = true;

  constructor(services: Services, job: QuickJob, onEnd: (fetch: QuickFetch) => void) {
    this.#services = services;
    this.#job = job;
    this.#onEnd = onEnd;
    const route = services.access.routeTo(job.url);
    void services.hosts
      .get(route.key)
      .acquire(route, PRIORITY.newTransfer)
      .then((lease) => this.#ask(lease));
  }

  /** Has no effect once the answer is in. */
  handOver(): void {
    if (!this.#isWaiting) return;
    this.#isWaiting = false;
    this.#onEnd(this);
    this.#job.onHandOver(this.#headStart);
  }

  /** Whoever takes over finds the engine closed, and lets the connection go. */
  async cancel(): Promise<void> {
    await Promise.resolve();
    this.handOver();
  }

  #ask(lease: Lease): void {
    if (!this.#isWaiting) return lease.release();
    const { url, text, headers: own } = this.#job;
    const user = own && { headers: own, origin: url.origin };
    const { target, headers } = this.#services.access.prepare(addressOf(url, text), url, user);
    const outcome = lease.link().ask(formatRequest(target, headers, RANGE), ORDER);
    this.#headStart = { lease, outcome };
    void outcome.then((answer) => (this.#isWaiting && isPlain(answer) ? this.#save(lease, answer) : this.handOver()));
  }

  async #save(lease: Lease, { content, body, latencyMs }: AskOutcome): Promise<void> {
    const { file, onSaved } = this.#job;
    const modifiedMs = parseDate(content!.lastModified);
    this.#isWaiting = false;
    try {
      await saveSmallFile(file, body!, { modifiedMs, mode: undefined, fsync: false, overwrite: false });
    } catch {
      // A transfer knows what to do about a file that is in the way, and how to explain a full disk.
      this.#isWaiting = true;
      return this.handOver();
    }
    lease.host.answered(latencyMs);
    lease.host.received(body!.length, performance.now());
    lease.release();
    onSaved({ path: file, size: body!.length, skipped: false, resumedBytes: 0 });
    this.#onEnd(this);
  }
}
