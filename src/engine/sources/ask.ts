import { BlockhaulError, fromFailure } from '../../common/errors.js';
import type { Content } from '../../http/content.js';
import type { Head } from '../../http/head.js';
import type { ByteRange } from '../../http/request.js';
import { isRedirect } from '../../http/status.js';
import type { AskOrder, AskOutcome } from '../actors/outcomes.js';
import type { Context } from '../context.js';
import type { Lease } from '../hosts/host.js';
import type { Link } from '../hosts/link.js';
import type { Stop } from '../stop.js';
import { heedStatus } from './manners.js';
import type { Source } from './source.js';

export interface Question extends AskOrder {
  range: ByteRange | undefined;
  priority: number;
  isPipelined?: boolean;
  /** Give up sooner than the time-out, because another source could answer. */
  patienceMs?: number | undefined;
}

export interface Answer {
  head: Head;
  /** What the body holds; without it, `refusal` says why there is none. */
  content: Content | undefined;
  refusal: BlockhaulError | undefined;
  body: Uint8Array | undefined;
  /** The lease of a connection whose body waits to be received. The caller releases it. */
  held: Lease | undefined;
}

/** An error after the head had come, which shows that the source is there. */
export class BrokenBody extends BlockhaulError {}

/** One request through the connection queue, following redirects. It throws if no answer comes. */
export async function ask(context: Context, source: Source, question: Question, stop: Stop): Promise<Answer> {
  for (;;) {
    if (context.isPaused) await context.whilePaused();
    const { hop, host } = source;
    const { headStart } = context;
    context.headStart = undefined;
    const lease =
      headStart?.lease ??
      (await stop.lease(question.isPipelined ? host.join(hop.route) : host.acquire(hop.route, question.priority)));
    let held: Lease | undefined;
    try {
      const { range, gatherBytes, mayHold, upTo, patienceMs } = question;
      const send = async (link: Link): Promise<AskOutcome> =>
        headStart?.outcome ?? link.ask(await source.request(hop, range, link.id), { gatherBytes, mayHold, upTo });
      const { head, content, body, failure, isStale, isHeld } = await exchange(context, lease, send, patienceMs, stop);
      if (isStale) continue;
      if (failure && head) throw new BrokenBody(failure.code, failure.message, failure);
      if (failure?.code === 'NETWORK') host.refused();
      if (failure || !head) throw fromFailure(failure!);

      const refusal = content || isRedirect(head.status) ? undefined : heedStatus(context, host, head).error;
      const remembering = context.services.access.rememberCookies(hop.address.url, head);
      if (remembering) await remembering;
      if (isRedirect(head.status)) {
        source.follow(hop, head);
        continue;
      }
      if (refusal && source.renewIfExpired(hop, head.status)) continue;
      if (content) hop.isProven = true;
      if (isHeld) held = lease;
      return { head, content, refusal, body, held };
    } finally {
      if (!held) lease.release();
    }
  }
}

async function exchange(
  context: Context,
  lease: Lease,
  send: (link: Link) => Promise<AskOutcome>,
  patienceMs: number | undefined,
  stop: Stop,
): Promise<AskOutcome> {
  const link = context.use(lease);
  const unlisten = stop.listen(() => void link.close());
  let wasTooSlow = false;
  const timer =
    patienceMs &&
    setTimeout(() => {
      wasTooSlow = true;
      void link.close();
    }, patienceMs);
  try {
    const outcome = await send(link);
    stop.check();
    if (wasTooSlow) throw new BlockhaulError('TIMEOUT', 'it is slow to answer');
    context.trace?.answer(link.id, outcome.head, outcome.failure?.message);
    if (outcome.head) {
      lease.host.answered(outcome.latencyMs);
      lease.host.received(outcome.body?.length ?? 0, performance.now());
    }
    return outcome;
  } finally {
    unlisten();
    clearTimeout(timer);
  }
}
