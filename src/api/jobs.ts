import { entryFilter, type FilterOptions } from '../batch/filter.js';
import type { BatchOptions } from '../batch/options.js';
import { groupsOf, type DownloadJob, type JobGroups, type Jobs, type ListEntry } from '../lists/job.js';
import { adviceOn, plainHeaders, textOf, warnAuthor } from './options.js';

const FIELDS = new Set(['url', 'mirrors', 'dir', 'out', 'checksum', 'headers']);

/** A copy only where one is needed, since callers know their jobs again in the outcomes. */
function usualJob(job: DownloadJob): DownloadJob {
  const { url, headers, mirrors } = job;
  const isUsual = textOf(url) === url && !(Symbol.iterator in Object(headers)) && typeof mirrors !== 'string';
  if (isUsual) return job;
  return { ...job, url: textOf(url), headers: headers && plainHeaders(headers), mirrors: mirrors && [mirrors].flat() };
}

/** The jobs that a caller gives, in the one form that a batch or a queue takes. */
export async function* takeJobs(
  jobs: Jobs,
  options: FilterOptions & Pick<BatchOptions, 'recursive' | 'onWarning'>,
): JobGroups {
  const { isWanted, end } = await entryFilter(options, (message) => warnAuthor(message, options.onWarning));
  const seen = new Set(FIELDS);
  function* taken(group: Iterable<string | ListEntry>): Generator<string | ListEntry> {
    for (const item of group) {
      if (!isWanted(item)) continue;
      if (!('url' in Object(item))) {
        yield item;
        continue;
      }
      // A job may carry data of the caller's own, so only what looks like an option is named.
      for (const name of Object.keys(item)) {
        const advice = !seen.has(name) && seen.add(name) && adviceOn(name);
        if (advice) warnAuthor(`A job has no field "${name}", which is ignored.${advice}`, options.onWarning);
      }
      yield usualJob(item as DownloadJob);
    }
  }
  // A batch plans by the length of an array.
  for await (const group of groupsOf(jobs)) yield Array.isArray(group) ? [...taken(group)] : taken(group);
  end();
}
