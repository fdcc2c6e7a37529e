import { BlockhaulError } from '../../common/errors.js';
import { chooseLayout, ENDLESS, type BlockChoice, type Layout } from '../../plan/layout.js';
import type { Version } from '../../plan/version.js';
import type { Fetcher } from '../context.js';
import { firstResponse, type FirstRequestPlan, type Mirrors } from '../mirrors/first-response.js';
import { MirrorSet } from '../mirrors/mirror-set.js';
import { Mirror } from '../mirrors/mirror.js';
import { release, type FirstResponse } from '../mirrors/request.js';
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

  constructor(context: Fetcher, own: Endpoint, others?: readonly Endpoint[]) {
    this.#context = context;
    this.own = new Mirror(1, own, context);
    if (others?.length) this.#mirrors = new MirrorSet(this.own, others, context);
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

  layout(choice: BlockChoice): Layout {
    const { size } = this.first.content;
    return size === undefined ? ENDLESS : chooseLayout(size, this.isOneStream ? { blocks: 1 } : choice);
  }
}

export interface Receiver<Result> {
  planFirstRequest(attempt: Attempt): FirstRequestPlan;
  /** Throws a Restart to be called again. */
  receive(attempt: Attempt): Promise<Result>;
  /** Lets go of what has arrived, or throws if it cannot. True if the next attempt must be one stream. */
  startAgain(restart: Restart): boolean;
}

/** Requests and receives a file, and starts again, a bounded number of times, when it changes under way. */
export async function runAttempts<Result>(
  context: Fetcher,
  attempt: Attempt,
  receiver: Receiver<Result>,
): Promise<Result> {
  let before: Version | undefined;
  for (let restarts = 0; ;) {
    const plan = receiver.planFirstRequest(attempt);
    if (!attempt.mayAskForRange) plan.bytes = undefined;
    if (before) plan.saved = { savedVersion: () => before };
    const first = (attempt.first = await firstResponse(context, attempt, plan));
    const { mirror, content } = first;
    mirror.identify(content);
    const { version } = mirror;
    context.origin = { content, endpoint: mirror.hop.endpoint };
    mirror.forgetFailures();
    let restart: Restart;
    try {
      return await receiver.receive(attempt);
    } catch (error) {
      if (!(error instanceof Restart)) throw error;
      restart = error;
    } finally {
      release(context, first);
    }

    const needsOneStream = receiver.startAgain(restart);
    if (restart.why !== 'lead-lost' && ++restarts > MOST_RESTARTS) throw tooManyRestarts(restart, mirror, context);
    explain(context, attempt, restart);
    if (needsOneStream || restart.why.startsWith('no-') || restarts >= RANGED_RESTARTS) attempt.mayAskForRange = false;
    before = restart.why.endsWith('-lost') ? undefined : version;
    for (const each of attempt.mirrors.all) each.version = undefined;
    context.state = 'connecting';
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
