import { BlockhaulError } from '../../common/errors.js';
import { parseAddress } from '../../http/address.js';
import { identityOf, type Identity } from '../../http/content.js';
import { header } from '../../http/head.js';
import { checkHeaders } from '../../http/request.js';
import type { Context } from '../context.js';
import { Restart } from '../restart.js';
import { probe, releaseHeld, type Opening, type ProbePlan } from '../sources/probe.js';
import { Sources } from '../sources/sources.js';

/** After this many changes the file is fetched as one stream, since one answer is always one version. */
const RANGED_RESTARTS = 3;
const MOST_RESTARTS = 5;

/** One try at a file, from its first answer on. */
export interface Pass {
  sources: Sources;
  opening: Opening;
  /** False once ranges have proved useless. */
  mayAskForRange: boolean;
  isOneStream: boolean;
}

export interface Destination<Result> {
  planProbe(sources: Sources): ProbePlan;
  /** Throws a Restart to be called again. */
  receive(pass: Pass): Promise<Result>;
  /** Lets go of what has arrived, or throws if it cannot. True if the next pass must be one stream. */
  startAgain(restart: Restart): boolean;
}

export function sourcesFor(context: Context, url: string): Sources {
  const { mirrors = [], headers } = context.options;
  if (typeof headers === 'object') checkHeaders(headers);
  return new Sources(
    mirrors.length === 0 ? [parseAddress(url)] : [...new Set([url, ...mirrors])].map(parseAddress),
    context,
  );
}

function servesRanges({ content, head }: Opening): boolean {
  // A cache that lacks the file may send all of it once, and ranges from then on.
  return content.size !== undefined && (content.isRange || header(head, 'accept-ranges')?.toLowerCase() === 'bytes');
}

/** Probes and receives a file, and starts again, a bounded number of times, when it changes under way. */
export async function runPasses<Result>(
  context: Context,
  sources: Sources,
  destination: Destination<Result>,
): Promise<Result> {
  let mayAskForRange = true;
  let before: Identity | undefined;
  for (let restarts = 0; ;) {
    const plan = destination.planProbe(sources);
    if (!mayAskForRange) plan.bytes = undefined;
    if (before) plan.atStake = () => before;
    const opening = await probe(context, sources, plan);
    const { source, content, head } = opening;
    const identity = identityOf(content);
    source.identify(identity, head);
    source.budget.reset();
    let restart: Restart;
    try {
      return await destination.receive({
        sources,
        opening,
        mayAskForRange,
        isOneStream: !mayAskForRange || !servesRanges(opening),
      });
    } catch (error) {
      if (!(error instanceof Restart)) throw error;
      restart = error;
    } finally {
      releaseHeld(opening);
    }

    const needsOneStream = destination.startAgain(restart);
    if (restart.why !== 'lead-lost' && ++restarts > MOST_RESTARTS) {
      throw source.explain(new BlockhaulError('SOURCE_CHANGED', 'the file keeps changing while it is fetched'));
    }
    if (restart.why === 'changed') {
      context.warn(`${source.label} changed during the download. Starting again.`);
      sources.recallDifferent();
    } else if (restart.why === 'no-ranges') {
      context.warn(`${source.label} does not serve ranges properly. Using one connection.`);
    }
    if (needsOneStream || restart.why === 'no-ranges' || restarts >= RANGED_RESTARTS) mayAskForRange = false;
    before = restart.why === 'lead-lost' ? undefined : identity;
    for (const each of sources.all) each.identity = undefined;
    context.state = 'connecting';
  }
}
