import { BlockhaulError } from '../../common/errors.js';
import { chooseLayout, ENDLESS, type Layout } from '../../plan/layout.js';
import type { Version } from '../../plan/version.js';
import type { Fetcher } from '../context.js';
import { FirstRequest, type FirstRequestPlan, type Mirrors } from '../mirrors/first-response.js';
import { MirrorSet } from '../mirrors/mirror-set.js';
import { Mirror } from '../mirrors/mirror.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { DownloadOptions } from '../options.js';
import { Restart } from '../restart.js';
import type { Endpoint } from '../source.js';

/** After this many changes the file is fetched as one stream, since one answer is always one version. */
const RANGED_RESTARTS = 3;
const MOST_RESTARTS = 5;

/** The current try at a file, from its first response on. A file that changes at its source gets another. */
export class Attempt implements Mirrors {
  /** The file's own URL. */
  readonly own: Mirror;
  first!: FirstResponse;
  /** False once ranges have proved useless. */
  mayAskForRange = true;
  readonly #context: Fetcher;
  #mirrors: MirrorSet | undefined;
  #restarts = 0;
  /** The version that the attempt before this one had. */
  #before: Version | undefined;
  #version: Version | undefined;

  constructor(context: Fetcher, own: Endpoint, others?: readonly Endpoint[]) {
    this.#context = context;
    this.own = new Mirror(1, own, context);
    if (others?.length) this.#mirrors = new MirrorSet(this.own, others, context);
    const limits = (context.options as DownloadOptions).connectionLimits;
    if (limits) for (const mirror of this.mirrors.all) mirror.mostConnections = limits.byUrl[mirror.url.href];
  }

  get hasMirrors(): boolean {
    return this.#mirrors !== undefined && this.#mirrors.all.length > 1;
  }

  /** Most files have one URL and meet no fault, and so never need it. */
  get mirrors(): MirrorSet {
    return (this.#mirrors ??= new MirrorSet(this.own, [], this.#context));
  }

  get isOneStream(): boolean {
    const { size, isRange, acceptsRanges } = this.first.content;
    // A cache that lacks the file may send all of it once, and ranges from then on.
    return !this.mayAskForRange || size === undefined || !(isRange || acceptsRanges);
  }

  layout({ blockSize, blocks, pieces }: DownloadOptions): Layout {
    const { size } = this.first.content;
    if (size === undefined) return ENDLESS;
    return chooseLayout(size, this.isOneStream ? { blocks: 1 } : { blockSize, blocks, pieceLength: pieces?.length });
  }

  /** Sends the first request. The caller releases the response. */
  begin(plan: FirstRequestPlan): Promise<FirstResponse> {
    const before = this.#before;
    if (!this.mayAskForRange) plan.bytes = undefined;
    if (before) plan.saved = { savedVersion: () => before };
    return new Promise((resolve, onError) => {
      const onFirstResponse = (first: FirstResponse): void => resolve(this.#take(first));
      new FirstRequest(this.#context, this, plan, { onFirstResponse, onError }).start();
    });
  }

  /** Makes ready for the next attempt, or throws if there have been too many. */
  startAgain(restart: Restart, needsOneStream: boolean): void {
    const { why } = restart;
    if (why !== 'lead-lost' && ++this.#restarts > MOST_RESTARTS)
      throw tooManyRestarts(restart, this.first.mirror, this.#context);
    explain(this.#context, this, restart);
    if (needsOneStream || why.startsWith('no-') || this.#restarts >= RANGED_RESTARTS) this.mayAskForRange = false;
    this.#before = why.endsWith('-lost') ? undefined : this.#version;
    for (const each of this.mirrors.all) {
      each.version = undefined;
      if (why === 'changed') each.sized = undefined;
    }
    this.#context.state = 'connecting';
  }

  #take(first: FirstResponse): FirstResponse {
    const { mirror, content } = (this.first = first);
    mirror.identify(content);
    mirror.forgetFailures();
    this.#version = mirror.version;
    this.#context.origin = { content, endpoint: mirror.hop.endpoint };
    return first;
  }
}

function tooManyRestarts({ why }: Restart, mirror: Mirror, { path }: Fetcher): BlockhaulError {
  if (why !== 'draft-lost')
    return mirror.explain(new BlockhaulError('SOURCE_CHANGED', 'the file keeps changing while it is fetched'));
  const message = `Another program keeps removing the drafts of ${path}. Stop it, or save in another folder.`;
  return new BlockhaulError('FILE_SYSTEM', message, { retryable: true });
}

function explain(context: Fetcher, { mirrors, first: { mirror } }: Attempt, { why }: Restart): void {
  if (why === 'changed') {
    context.warn(`${mirror.label} changed during the download. Starting again.`);
    mirrors.recallDifferent();
    if (context.checksum?.statedIn) context.checksum = undefined;
  } else if (why === 'no-ranges') {
    context.warn(`${mirror.label} does not serve ranges properly. Using one connection.`);
  } else if (why === 'no-seeking') {
    context.warn(`${context.path} can only be written in order. Using one connection.`);
  }
}
