import { BlockhaulError, fromFailure } from '../common/errors.js';
import { hasValidator } from '../http/content.js';
import type { ByteRange } from '../http/request.js';
import { isEndless } from '../plan/layout.js';
import type { Span } from '../plan/span.js';
import type { SpanOutcome } from './actors/outcomes.js';
import type { Context } from './context.js';
import type { Lease } from './hosts/host.js';
import type { Link } from './hosts/link.js';
import type { Conduct, Verdict } from './sources/conduct.js';
import type { Hop, Source } from './sources/source.js';
import type { Workspace } from './workspace.js';

/** What follows an attempt: nothing special, the end of a file of unknown length, or a verdict on its source. */
export type Sequel = Verdict | { next: 'carry-on' } | { next: 'end-of-file' };

export interface AttemptParts {
  span: Span;
  source: Source;
  conduct: Conduct;
  lease: Lease;
  /** False once the source is known to ignore or garble ranges. */
  mayAskForRange: boolean;
}

/** One request for one span, from the order to the block worker to the meaning of its outcome. */
export class Attempt {
  readonly span: Span;
  readonly source: Source;
  readonly lease: Lease;
  readonly link: Link;
  readonly hop: Hop;
  readonly #context: Context;
  readonly #workspace: Workspace;
  readonly #conduct: Conduct;
  readonly #range: ByteRange | undefined;
  readonly #askedBytes: number;
  #hasBeenServed = false;

  constructor(context: Context, workspace: Workspace, { span, source, conduct, lease, mayAskForRange }: AttemptParts) {
    this.#context = context;
    this.#workspace = workspace;
    this.#conduct = conduct;
    this.span = span;
    this.source = source;
    this.lease = lease;
    this.link = context.use(lease);
    this.hop = source.hop;
    this.#askedBytes = Math.min(span.endOffset - span.start, conduct.mostBytes);
    const end =
      isEndless(workspace.map.layout) && conduct.mostBytes === Infinity ? undefined : span.start + this.#askedBytes;
    // Without a validator, only reading one stream again from its start can prove that it is the same file.
    const isRanged = !workspace.isOneStream || (mayAskForRange && span.start > 0 && hasValidator(source.identity!));
    this.#range = isRanged ? { start: span.start, end } : undefined;
  }

  /** With `isHeld`, the answer is the probe's, which the worker is holding. */
  async run(isHeld: boolean): Promise<SpanOutcome> {
    const { map, store, isOneStream } = this.#workspace;
    const { link, source, span } = this;
    const request = isHeld ? undefined : await source.request(this.hop, this.#range, link.id);
    const target = { store, layout: map.layout, crcs: map.crcs, cell: span.cell.memory };
    const outcome = await link.fetch(request, { ...target, identity: source.identity!, isOneStream });
    if (isHeld || link.isClosed) return outcome;
    this.#context.trace?.answer(link.id, outcome.head, outcome.failure?.message);
    if (outcome.head) {
      this.lease.host.answered(outcome.latencyMs);
      await this.#context.services.access.rememberCookies(this.hop.address.url, outcome.head);
    }
    return outcome;
  }

  /** Bytes have arrived. */
  noteProgress(): void {
    this.source.budget.reset();
    if (this.#hasBeenServed) return;
    this.#hasBeenServed = this.hop.isProven = true;
    this.#conduct.served(this.#askedBytes, this.span.start);
  }

  /** Throws where no source can help. */
  sequel({ ending, head, failure, isStale }: SpanOutcome): Sequel {
    const { span, source, hop } = this;
    const { host } = this.lease;
    const hasNoEnd = isEndless(this.#workspace.map.layout);
    if (ending === 'write-failed') throw fromFailure(failure!);
    if (ending === 'differs') return { next: 'changed' };
    if (ending === 'overran') return { next: 'no-ranges' };
    if (hasNoEnd && (ending === 'end-of-file' || (head?.status === 416 && span.start > 0)))
      return { next: 'end-of-file' };
    if (this.link.isClosed || isStale || span.remaining === 0) return { next: 'carry-on' };
    if (ending === 'rejected')
      return this.#conduct.judge(head!, { hop, host, bytes: this.#askedBytes, beganAt: span.beganAt });

    const hadProgress = span.received > 0;
    if (!failure && hadProgress) return { next: 'carry-on' };
    const error = failure ? fromFailure(failure) : new BlockhaulError('PROTOCOL', 'the answer ended early');
    if (!head && error.code === 'NETWORK' && host.refused()) return { next: 'ask-again', why: 'fewer connections' };
    // The place that a redirect led to may be gone for good, while the user's URL knows another.
    if (!hadProgress && hop === source.hop && source.budget.failures > 0) source.startOver();
    return { next: 'retry', error, atOnce: hadProgress };
  }
}
