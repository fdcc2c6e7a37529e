import { BlockhaulError } from '../../common/errors.js';
import { chooseLayout, ENDLESS, type BlockChoice, type Layout } from '../../plan/layout.js';
import type { Version } from '../../plan/version.js';
import type { Context } from '../context.js';
import type { FirstStream } from '../first-stream.js';
import { firstResponse, releaseHeld, type FirstRequestPlan, type FirstResponse } from '../mirrors/first-response.js';
import { MirrorSet } from '../mirrors/mirror-set.js';
import { Restart } from '../restart.js';
import { describeFile, listerOf } from '../source-table.js';
import type { Endpoint, Locator } from '../source.js';

/** After this many changes the file is fetched as one stream, since one answer is always one version. */
const RANGED_RESTARTS = 3;
const MOST_RESTARTS = 5;

/** One try at a file, from its first answer on. */
export interface Pass {
  mirrors: MirrorSet;
  first: FirstResponse;
  /** False once ranges have proved useless. */
  mayAskForRange: boolean;
  isOneStream: boolean;
  /** The first stream, if it has been started before there is a coordinator. */
  stream?: FirstStream;
}

export interface Receiver<Result> {
  planFirstRequest(mirrors: MirrorSet): FirstRequestPlan;
  /** Throws a Restart to be called again. */
  receive(pass: Pass): Promise<Result>;
  /** Lets go of what has arrived, or throws if it cannot. True if the next pass must be one stream. */
  startAgain(restart: Restart): boolean;
}

/** A promise only where a source has to be loaded, or has to look something up. */
function locate(context: Context, url: string, mirrorOf?: URL): Endpoint | Promise<Endpoint> {
  const source = context.services.sources.for(url);
  const options = {
    headers: context.options.headers,
    mirrorOf,
    renewUrl: mirrorOf ? undefined : context.options.renewUrl,
  };
  return source instanceof Promise ? source.then((loaded) => loaded.locate(url, options)) : source.locate(url, options);
}

/** A source that can list is asked what the file is, unless a batch has done that. */
function locateOwn(context: Context, url: string): Endpoint | Promise<Endpoint> {
  const { sources } = context.services;
  const source = sources.for(url);
  if (!(source instanceof Promise) && !listerOf(source, url, {})) return locate(context, url);
  return describeFile(sources, url, context.options, context.stop.signal).then((file) =>
    typeof file === 'string' ? locate(context, file) : file,
  );
}

/** Finds the endpoints of a file's URL and of its mirrors. */
export function mirrorsFor(context: Context, url: Locator): MirrorSet | Promise<MirrorSet> {
  const { mirrors = [] } = context.options;
  const withMirrors = (own: Endpoint): MirrorSet | Promise<MirrorSet> => {
    if (mirrors.length === 0) return new MirrorSet([own], context);
    const others = mirrors.filter(
      (other, index) => mirrors.indexOf(other) === index && other !== url && other !== own.url.href,
    );
    const endpoints = [own, ...others.map((other) => locate(context, other, own.url))];
    if (!endpoints.some((each) => each instanceof Promise)) return new MirrorSet(endpoints as Endpoint[], context);
    return Promise.all(endpoints.map(async (each) => each)).then((all) => new MirrorSet(all, context));
  };
  const own = typeof url === 'string' ? locateOwn(context, url) : url;
  return own instanceof Promise ? own.then(withMirrors) : withMirrors(own);
}

function servesRanges({ content }: FirstResponse): boolean {
  // A cache that lacks the file may send all of it once, and ranges from then on.
  return content.size !== undefined && (content.isRange || content.acceptsRanges);
}

/** Requests and receives a file, and starts again, a bounded number of times, when it changes under way. */
export async function runPasses<Result>(
  context: Context,
  mirrors: MirrorSet,
  receiver: Receiver<Result>,
): Promise<Result> {
  let mayAskForRange = true;
  let before: Version | undefined;
  for (let restarts = 0; ;) {
    const plan = receiver.planFirstRequest(mirrors);
    if (!mayAskForRange) plan.bytes = undefined;
    if (before) plan.savedVersion = () => before;
    const first = await firstResponse(context, mirrors, plan);
    const { mirror, content } = first;
    mirror.identify(content);
    const { version } = mirror;
    context.origin = { content, endpoint: mirror.hop.endpoint };
    mirror.budget.reset();
    let restart: Restart;
    try {
      return await receiver.receive({
        mirrors,
        first,
        mayAskForRange,
        isOneStream: !mayAskForRange || !servesRanges(first),
      });
    } catch (error) {
      if (!(error instanceof Restart)) throw error;
      restart = error;
    } finally {
      releaseHeld(first);
    }

    const needsOneStream = receiver.startAgain(restart);
    if (restart.why !== 'lead-lost' && ++restarts > MOST_RESTARTS) {
      throw mirror.explain(new BlockhaulError('SOURCE_CHANGED', 'the file keeps changing while it is fetched'));
    }
    if (restart.why === 'changed') {
      context.warn(`${mirror.label} changed during the download. Starting again.`);
      mirrors.recallDifferent();
      if (context.checksum?.statedIn) context.checksum = undefined;
    } else if (restart.why === 'no-ranges') {
      context.warn(`${mirror.label} does not serve ranges properly. Using one connection.`);
    } else if (restart.why === 'no-seeking') {
      context.warn(`${context.path} can only be written in order. Using one connection.`);
    }
    if (needsOneStream || restart.why.startsWith('no-') || restarts >= RANGED_RESTARTS) mayAskForRange = false;
    before = restart.why === 'lead-lost' ? undefined : version;
    for (const each of mirrors.all) each.version = undefined;
    context.state = 'connecting';
  }
}

export function layoutFor({ first, isOneStream }: Pass, choice: BlockChoice): Layout {
  const { size } = first.content;
  return size === undefined ? ENDLESS : chooseLayout(size, isOneStream ? { blocks: 1 } : choice);
}
