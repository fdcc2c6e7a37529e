import { randomUUID } from 'node:crypto';
import { BlockhaulError, type Failure, toFailure } from '../../common/errors.js';
import type { Friend } from '../identity/friend.js';
import type { TreeResult } from '../results.js';
import type { ServerExchange, Upgrade } from '../serve/http-service.js';
import { readBody } from '../serve/respond.js';
import { parseJson } from '../wire/lines.js';
import { Refusal } from '../wire/refusal.js';
import { type AcceptedOffer, type InboxSettings, IncomingPush } from './incoming-push.js';
import { MOST_OFFER_BYTES, Offer } from './reports.js';
import type { PushDecision, PushOffer } from './types.js';

/** A push's end, as plain data. */
export type PushEnding =
  { result: Omit<TreeResult, 'failures'> & { failures: { path: string; error: Failure }[] } } | { error: Failure };

export interface InboxHooks {
  decide: (friend: Friend, offer: PushOffer) => Promise<Required<PushDecision> | undefined>;
  onPushStarted: (offer: AcceptedOffer) => unknown;
  onPushEnded: (offer: AcceptedOffer, ending: PushEnding) => unknown;
}

/** The pushes that a listener is receiving. */
export class Inbox {
  readonly #settings: InboxSettings;
  readonly #hooks: InboxHooks;
  readonly #pushes = new Map<string, IncomingPush>();

  constructor(settings: InboxSettings, hooks: InboxHooks) {
    this.#settings = settings;
    this.#hooks = hooks;
  }

  async receive(friend: Friend, { request, response }: ServerExchange): Promise<void> {
    if (request.method !== 'POST') throw new Refusal(405, 'a push begins with POST');
    const asked = parseJson(Offer, await readBody(request, MOST_OFFER_BYTES));
    if (!asked) throw new Refusal(400, 'the offer is not a list of plain names');
    const { names, overwrite, connections, bytesPerSecond } = asked;
    const decision = await this.#hooks.decide(friend, { names, overwrite });
    if (!decision) throw new Refusal(403, 'it declined the offer');
    const offer = { friend, names, dir: decision.dir, overwrite: overwrite && decision.overwrite };

    // A sender that lost its connection comes back before this end has noticed, and would find its files locked.
    const replaced = [...this.#pushes.values()].filter((push) => isRepeat(push.offer, offer));
    const token = randomUUID();
    const push = new IncomingPush(
      token,
      offer,
      response,
      withinLimits(this.#settings, connections, bytesPerSecond),
      this.#stop(replaced, 'REFUSED', 'A newer push of the same names took over.'),
    );
    this.#pushes.set(token, push);
    this.#hooks.onPushStarted(offer);
    const ending = await push.done.then(plainResult, (error: unknown) => ({ error: toFailure(error) }));
    this.#pushes.delete(token);
    this.#hooks.onPushEnded(offer, ending);
  }

  connect(friend: Friend, { rest, accept }: Upgrade): void {
    const push = this.#pushes.get(rest);
    if (push?.offer.friend.id !== friend.id) throw new Refusal(404, 'there is no such push');
    push.connected(accept());
  }

  /** Resolves once every block map is saved. */
  async close(): Promise<void> {
    await this.#stop([...this.#pushes.values()], 'NETWORK', 'The receiver stopped. Sending again resumes.');
  }

  #stop(pushes: IncomingPush[], code: 'REFUSED' | 'NETWORK', message: string): Promise<unknown> {
    for (const push of pushes) push.stop(new BlockhaulError(code, message));
    return Promise.allSettled(pushes.map((push) => push.done));
  }
}

function withinLimits(settings: InboxSettings, most = Infinity, bytesPerSecond = Infinity): InboxSettings {
  const connections = Math.min(settings.client.connections, most);
  const rate = Math.min(settings.engine.limitRate ?? Infinity, bytesPerSecond);
  const engine = { ...settings.engine, connections, limitRate: rate === Infinity ? undefined : rate };
  return { ...settings, engine, client: { ...settings.client, connections } };
}

function isRepeat(one: AcceptedOffer, other: AcceptedOffer): boolean {
  return one.friend.id === other.friend.id && one.dir === other.dir && one.names.join('/') === other.names.join('/');
}

function plainResult(result: TreeResult): PushEnding {
  return {
    result: { ...result, failures: result.failures.map(({ path, error }) => ({ path, error: toFailure(error) })) },
  };
}
