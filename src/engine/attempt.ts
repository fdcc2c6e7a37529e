import { BlockhaulError, fromFailure } from '../common/errors.js';
import { contentOf, hasValidator, isVouchedFor, unsatisfiedSize } from '../http/content.js';
import type { Head } from '../http/head.js';
import type { ByteRange } from '../http/request.js';
import { isEndless } from '../plan/layout.js';
import type { Span } from '../plan/span.js';
import type { SpanOutcome } from './actors/outcomes.js';
import type { Context } from './context.js';
import type { Lease } from './hosts/host.js';
import type { Link } from './hosts/link.js';
import type { Conduct, Verdict } from './sources/conduct.js';
import { SMALL_FILE_BYTES } from './sources/probe.js';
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
  #askedBytes: number;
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
    this.#askedBytes = Math.min(span.endOffset - span.start, conduct.cap.bytes);
    const end =
      isEndless(workspace.map.layout) && conduct.cap.bytes === Infinity ? undefined : span.start + this.#askedBytes;
    // Without a validator, only reading one stream again from its start can prove that it is the same file.
    const isRanged = !workspace.isOneStream || (mayAskForRange && span.start > 0 && hasValidator(source.identity!));
    this.#range = isRanged ? { start: span.start, end } : undefined;
  }

  /** With `isHeld`, the answer is the probe's, which the worker is holding. */
  async run(isHeld: boolean): Promise<SpanOutcome> {
    const { map, store, isOneStream } = this.#workspace;
    const { link, source, span } = this;
    if (isHeld) this.#askedBytes = Math.min(this.#askedBytes, SMALL_FILE_BYTES);
    const request = isHeld ? undefined : await source.request(this.hop, this.#range, link.id);
    const target = { store, layout: map.layout, crcs: map.crcs, cell: span.cell.memory };
    const outcome = await link.fetch(request, { ...target, identity: source.identity!, isOneStream });
    if (isHeld) return outcome;
    if (outcome.ending !== 'rejected') this.#checkValidators(outcome.head);
    if (link.isClosed) return outcome;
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
    const { span, hop } = this;
    if (ending === 'write-failed') throw fromFailure(failure!);
    if (ending === 'differs') return { next: 'changed' };
    if (ending === 'overran') return { next: 'no-ranges' };
    if (isEndless(this.#workspace.map.layout)) {
      if (ending === 'end-of-file') return { next: 'end-of-file' };
      // A 416 that does not name this offset as the end may just be a refusal of ranges.
      if (head?.status === 416) return { next: unsatisfiedSize(head) === span.start ? 'end-of-file' : 'no-ranges' };
    }
    if (this.link.isClosed || isStale || span.remaining === 0) return { next: 'carry-on' };
    const asked = { hop, host: this.lease.host, bytes: this.#askedBytes, beganAt: span.beganAt };
    if (ending === 'rejected') return this.#conduct.judge(head!, asked);

    const error = failure ? fromFailure(failure) : new BlockhaulError('PROTOCOL', 'the answer ended early');
    if (span.received === 0) return this.#conduct.judgeFailure(error, head !== undefined, asked);
    return failure ? { next: 'retry', error, atOnce: true } : { next: 'carry-on' };
  }

  /** A worker on another thread that was stopped gives no head, though it may have written bytes. */
  #checkValidators(head: Head | undefined): void {
    const known = this.source.identity!;
    const seen = head && contentOf(head);
    if (seen ? !isVouchedFor(known, seen) : !hasValidator(known)) this.source.isVersionInDoubt = true;
  }
}
