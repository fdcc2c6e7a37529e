import { BlockhaulError, fromFailure } from '../../common/errors.js';
import { isEndless } from '../../plan/layout.js';
import type { Span } from '../../plan/span.js';
import { hasValidator, isConfirmedBy, type Content } from '../../plan/version.js';
import type { SpanOutcome } from '../actors/orders.js';
import type { Requester } from '../context.js';
import { spanOrder } from './first-span.js';
import type { Host } from '../hosts/host.js';
import type { Lease } from '../hosts/lease.js';
import { SMALL_FILE_BYTES } from '../mirrors/first-response.js';
import type { Hop, Mirror } from '../mirrors/mirror.js';
import type { Remedy, ResponsePolicy } from '../mirrors/response-policy.js';
import { Restart } from '../restart.js';
import type { ByteRange } from '../transport.js';
import type { Workspace } from './workspace.js';

/** What follows an attempt: nothing special, the end of a file of unknown length, or a verdict on its source. */
export type NextStep = Remedy | { next: 'carry-on' } | { next: 'end-of-file' };

export interface SpanAttemptParts {
  span: Span;
  mirror: Mirror;
  policy: ResponsePolicy;
  host: Host;
  lease: Lease;
  /** False once the source is known to ignore or garble ranges. */
  mayAskForRange: boolean;
}

/** One request for one span, from the order to the block worker to the meaning of its outcome. */
export class SpanAttempt {
  readonly span: Span;
  readonly mirror: Mirror;
  readonly lease: Lease;
  readonly hop: Hop;
  readonly host: Host;
  readonly #context: Requester;
  readonly #workspace: Workspace;
  readonly #policy: ResponsePolicy;
  readonly #range: ByteRange | undefined;
  #askedBytes: number;
  #hasBeenServed = false;

  constructor(
    context: Requester,
    workspace: Workspace,
    { span, mirror, policy, host, lease, mayAskForRange }: SpanAttemptParts,
  ) {
    this.#context = context;
    this.#workspace = workspace;
    this.#policy = policy;
    this.span = span;
    this.mirror = mirror;
    this.lease = lease;
    context.use(lease, host);
    this.hop = mirror.hop;
    this.host = host;
    this.#askedBytes = Math.min(span.endOffset - span.start, policy.cap.bytes);
    const end =
      isEndless(workspace.map.layout) && policy.cap.bytes === Infinity ? undefined : span.start + this.#askedBytes;
    // Without a validator, only reading one stream again from its start can prove that it is the same file.
    const isRanged = !workspace.isOneStream || (mayAskForRange && span.start > 0 && hasValidator(mirror.version!));
    this.#range = isRanged ? { start: span.start, end } : undefined;
  }

  /** With `running`, the request is the first one, which is under way. */
  async run(running?: Promise<SpanOutcome>): Promise<SpanOutcome> {
    if (running) {
      this.#askedBytes = Math.min(this.#askedBytes, SMALL_FILE_BYTES);
      return running;
    }
    const { lease, mirror, span } = this;
    const { endpoint } = this.hop;
    const { trace, stop } = this.#context;
    const request = await stop.race(this.#context.requestTo(endpoint, this.#range));
    trace?.request(lease.worker.id, endpoint, request);
    const outcome = await lease.fetch(request, {
      ...spanOrder(this.#workspace, span, mirror),
      narrowing: this.#context.narrowing,
    });
    const { response } = outcome;
    if (outcome.ending !== 'rejected') this.#checkValidators(response?.content);
    if (lease.isAborted) return outcome;
    trace?.response(lease.worker.id, endpoint, outcome);
    this.host.note(outcome, performance.now());
    if (response) await endpoint.onResponse(response);
    return outcome;
  }

  /** Bytes have arrived. */
  noteProgress(): void {
    this.mirror.forgetFailures();
    this.mirror.servedAt = performance.now();
    if (this.#hasBeenServed) return;
    this.#hasBeenServed = this.hop.isProven = true;
    this.#policy.served(this.#askedBytes, this.span.start);
  }

  /** Throws where no source can help. */
  nextStep({ ending, response, failure, isStale }: SpanOutcome): NextStep {
    const { span, hop } = this;
    if (ending === 'cannot-seek' && !this.#workspace.isOneStream) throw new Restart('no-seeking');
    if (ending === 'write-failed' || ending === 'cannot-seek') throw fromFailure(failure!);
    if (ending === 'differs') return { next: 'changed' };
    if (ending === 'overran') return { next: 'no-ranges' };
    if (isEndless(this.#workspace.map.layout)) {
      if (ending === 'end-of-file') return { next: 'end-of-file' };
      // A refusal that does not name this offset as the end may just be one of ranges.
      if (response?.verdict?.kind === 'range-refused')
        return { next: response.verdict.size === span.start ? 'end-of-file' : 'no-ranges' };
    }
    if (this.lease.isAborted || isStale || span.remaining === 0) return { next: 'carry-on' };
    const asked = { hop, host: this.host, bytes: this.#askedBytes, beganAt: span.beganAt };
    if (ending === 'rejected') return this.#policy.judge(response!, asked);

    const error = failure ? fromFailure(failure) : new BlockhaulError('PROTOCOL', 'the answer ended early');
    if (span.received === 0) return this.#policy.judgeFailure(error, response !== undefined, asked);
    return failure ? { next: 'retry', error, atOnce: true } : { next: 'carry-on' };
  }

  /** A worker whose thread died gives no response, though it may have written bytes. */
  #checkValidators(seen: Content | undefined): void {
    const known = this.mirror.version!;

    if (seen ? !isConfirmedBy(known, seen) : !hasValidator(known)) this.mirror.isVersionInDoubt = true;
  }
}
