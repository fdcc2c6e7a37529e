// How most files end: the first response goes into a draft, with no lock, map file, planner or second request.
import { fromFailure } from '../../common/errors.js';
import { DRAFT_MS, staysDraft, staysOnStream } from '../../plan/growth.js';
import { blockCount } from '../../plan/layout.js';
import { checksumError } from '../../store/checksum.js';
import type { Publication } from '../../store/drafts/draft.js';
import { alreadyExists } from '../../store/files.js';
import type { Fetcher } from '../context.js';
import type { FirstResponse } from '../mirrors/reply.js';
import type { DownloadOptions } from '../options.js';
import { Restart } from '../restart.js';
import { tellOfBlock } from '../spans/reporter.js';
import type { Attempt } from './attempts.js';

/** Waits for a long body. False if it breaks or takes too long, and so the transfer has to grow. */
export async function arrivesInTime(context: Fetcher, first: FirstResponse): Promise<boolean> {
  const { host, content } = first;
  const draft = first.draft!;
  if (draft.state === 'running' && (!first.held!.isStream || staysOnStream(content.size))) {
    let [timer, unlisten]: [NodeJS.Timeout?, (() => void)?] = [];
    await new Promise<unknown>((end) => {
      timer = setInterval(() => {
        const elapsedMs = performance.now() - draft.beganAt;
        if (!staysDraft(elapsedMs, host.hasBacklog, draft.length, content.size)) return end(undefined);
        const bytesPerSecond = Math.round((1000 * draft.length) / elapsedMs);
        context.report({
          bytes: draft.length,
          size: content.size,
          bytesPerSecond,
          secondsLeft: undefined,
          connections: 1,
        });
      }, DRAFT_MS);
      draft.onEnd = context.onPauseChange = () => end(undefined);
      unlisten = context.stop.listen(end);
      if (context.isPaused) end(undefined);
    });
    clearInterval(timer);
    unlisten!();
  }
  // Where only the close of a connection ends a body, its size may be known from an earlier response.
  const isWhole = draft.state === 'whole' && draft.length === (content.size ?? draft.length);
  if (!isWhole || context.stop.reason) return false;
  host.received(draft.length, performance.now());
  return true;
}

/** A long file has its events even if it never had a map. */
export function tellOfWholeDraft(context: Fetcher, attempt: Attempt): void {
  if (context.hears('blockStarted') || context.hears('blockDone')) {
    const layout = attempt.layout(context.options as DownloadOptions);
    for (let block = 0; block < blockCount(layout); block++) {
      tellOfBlock(context, 'blockStarted', layout, block);
      tellOfBlock(context, 'blockDone', layout, block);
    }
  }
  context.emit('merging');
}

/** What to throw for a draft that was not published. */
export function failureOf(publication: Publication, { checksum, path }: Fetcher, attempt: Attempt): Error {
  const { mirror } = attempt.first;
  if (publication === 'taken') return alreadyExists(path!, 'was not made by this run');
  if (typeof publication === 'string') return new Restart(publication === 'other-crc' ? 'changed' : 'draft-lost');
  if ('failure' in publication) return fromFailure(publication.failure);
  return attempt.mirrors.blame([mirror], checksumError(mirror.label, checksum!, publication.otherDigest));
}
