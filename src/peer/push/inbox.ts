import { randomUUID } from 'node:crypto';
import path from 'node:path';
import { BlockhaulError, type Failure, toFailure } from '../../common/errors.js';
import { joinPath } from '../../common/paths.js';
import type { Friend } from '../identity/friend.js';
import type { TreeResult } from '../results.js';
import type { ServerExchange, Upgrade } from '../serve/http-service.js';
import { parseJson } from '../wire/lines.js';
import { Refusal } from '../wire/refusal.js';
import { type AcceptedOffer, type InboxSettings, IncomingPush } from './incoming-push.js';
import { Offer } from './reports.js';
import type { PushDecision, PushOffer } from './types.js';

/** A push's end, as plain data. */
export type PushEnding =
  { result: Omit<TreeResult, 'failures'> & { failures: { path: string; error: Failure }[] } } | { error: Failure };

export interface InboxHooks {
  decide: (friend: Friend, offer: PushOffer) => Promise<PushDecision | undefined>;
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
    if (!request.body) throw new Refusal(411, 'the request needs a Content-Length');
    const asked = parseJson(Offer, request.body.toString());
    if (!asked) throw new Refusal(400, 'the offer is not a list of plain names');
    const { names, into, connections, bytesPerSecond, backupDir, maxDelete = Infinity, ...wishes } = asked;
    const { overwrite, dryRun } = wishes;
    const below = joinPath(friend.limits?.folder ?? '', into);
    const decision = await this.#hooks.decide(friend, {
      names: [...(into ? into.split('/', 1) : names), ...(backupDir?.split('/', 1) ?? [])],
      overwrite,
      ...(wishes.delete && { delete: true }),
      ...(wishes.links === 'keep' && { keepLinks: true }),
      ...(dryRun && { dryRun }),
    });
    if (!decision) throw new Refusal(403, 'it declined the offer');
    if (wishes.delete && !decision.overwrite)
      throw new Refusal(403, 'it allows no --delete. It needs "serve --overwrite"');
    if (wishes.links === 'keep' && !decision.keepLinks) throw new Refusal(403, 'it allows no "--links keep"');
    const options = {
      ...wishes,
      overwrite: overwrite && decision.overwrite === true,
      maxDelete: Math.min(maxDelete, decision.maxDelete ?? Infinity),
      backupDir: decision.backupDir ?? (backupDir && path.join(decision.dir, friend.limits?.folder ?? '', backupDir)),
    };
    const offer = { friend, names, dir: decision.dir, into: below, options };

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
    if (!dryRun) this.#hooks.onPushStarted(offer);
    const ending = await push.done.then(plainResult, (error: unknown) => ({ error: toFailure(error) }));
    this.#pushes.delete(token);
    if (!dryRun) this.#hooks.onPushEnded(offer, ending);
  }

  connect(friend: Friend, { request, accept }: Upgrade): void {
    const push = this.#pushes.get(request.rest);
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
  const keyOf = ({ friend, dir, into, names, options }: AcceptedOffer): string =>
    JSON.stringify([friend.id, dir, into, names, options.dryRun]);
  return keyOf(one) === keyOf(other);
}

function plainResult(result: TreeResult): PushEnding {
  return {
    result: { ...result, failures: result.failures.map(({ path, error }) => ({ path, error: toFailure(error) })) },
  };
}
