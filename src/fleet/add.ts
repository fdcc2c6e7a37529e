import { createCore } from '../api/engine.js';
import { takeJobs } from '../api/jobs.js';
import { Filters } from '../batch/filter.js';
import { renameWarning } from '../batch/naming/names.js';
import { Placer, readChecksums, type ClaimedPlacement } from '../batch/naming/placer.js';
import { Selection } from '../batch/tree/selection.js';
import { asBlockhaulError, cancelled } from '../common/errors.js';
import { printable } from '../common/text.js';
import { coreOf } from '../engine/core.js';
import { toEntry, type DownloadJob, type Jobs } from '../lists/job.js';
import { FolderExpander, type FileJob } from './folder-expander.js';
import { jobId, writeJob, type StoredJob } from './job-format.js';
import type { RedisConnection } from './redis-connection.js';
import { claimNames } from './shared-names.js';
import type { AddOptions, AddResult } from './types.js';

const GROUP_SIZE = 500;
/** A group that a slow pipe does not fill is sent after this long. */
const GROUP_MS = 200;
/** Each attempt has the engine's own retries in it. */
const RETRYING = { attempts: 3, backoff: { type: 'exponential', delay: 5000, jitter: 0.5 }, stackTraceLimit: 0 };

interface NewJob {
  id: string;
  data: StoredJob;
  placement: ClaimedPlacement;
}

async function warnOfForgetting(link: RedisConnection, warn: (message: string) => void): Promise<void> {
  const info = await link.ask(() => link.redis.info());
  if (/^aof_enabled:0/m.test(info)) {
    warn(`Redis at ${link.address} has no append-only file, so a crash of it loses jobs. Set "appendonly yes".`);
  }
  if (/^maxmemory_policy:(?!noeviction)/m.test(info) && !/^maxmemory:0\b/m.test(info)) {
    warn(`Redis at ${link.address} may evict jobs when it is full. Set "maxmemory-policy noeviction".`);
  }
}

/** Returns the jobs that were new, with their final paths. */
async function store(link: RedisConnection, group: NewJob[]): Promise<NewJob[]> {
  const isKnown = await Promise.all(group.map(({ id }) => link.redis.exists(link.queue.toKey(id))));
  const fresh = group.filter((_, index) => !isKnown[index]);
  const paths = await claimNames(
    link,
    fresh.map(({ placement }) => placement),
  );
  fresh.forEach(({ data, placement }, index) => (data.out = placement.path = paths[index] ?? data.out));
  await link.queue.addBulk(fresh.map(({ id, data }) => ({ name: 'file', data, opts: { ...RETRYING, jobId: id } })));
  return fresh;
}

export async function addJobs(link: RedisConnection, jobs: Jobs, options: AddOptions): Promise<AddResult> {
  const { onWarning = () => {}, onRejected, keepFolders } = options;
  const checksums = await readChecksums(options);
  await warnOfForgetting(link, onWarning);
  const placer = new Placer({ keepFolders, checksums });
  const result: AddResult = { added: 0, known: 0, rejected: 0 };
  const dropped = new Set<string>();
  const onDropped = (what: string): void => {
    if (!dropped.has(what)) onWarning(printable(`${what} is not queued. Give each worker its own, by -H or .netrc.`));
    dropped.add(what);
  };

  const group: NewJob[] = [];
  let timer: NodeJS.Timeout | undefined;
  let sending = Promise.resolve();
  const send = (): Promise<void> => {
    clearTimeout(timer);
    const sent = group.splice(0);
    sending = sending.then(async () => {
      const fresh = sent.length > 0 ? await link.ask(() => store(link, sent)) : [];
      result.added += fresh.length;
      result.known += sent.length - fresh.length;
      for (const { placement } of fresh) {
        const renamed = renameWarning(placement);
        if (renamed) onWarning(renamed);
        if (checksums && !placement.checksum && !placement.job.isFolder) onWarning(checksums.lacks(placement.path));
      }
    });
    return sending;
  };
  const admit = (job: DownloadJob, name: string | undefined): void => {
    const placement = placer.place(job, name);
    if (!placement) {
      result.known++;
      return;
    }
    const data = writeJob(placement, onDropped);
    // A failure of the timed send surfaces at the next one that is awaited.
    if (group.length === 0) timer = setTimeout(() => send().catch(() => {}), GROUP_MS);
    group.push({ id: jobId(data, placement), data, placement });
  };

  const reject = (job: DownloadJob | undefined, line: number | undefined, error: unknown): void => {
    result.rejected++;
    onRejected?.({ status: 'failed', job, line, error: asBlockhaulError(error) });
  };
  const take = ({ job, name, error }: FileJob): void => {
    try {
      if (error) throw error;
      admit(job, name);
    } catch (thrown) {
      reject(job, job.line, thrown);
    }
  };

  const core = options.engine ? coreOf(options.engine) : createCore({});
  try {
    const filters = await Filters.of(options, options.maxDepth);
    const expander = new FolderExpander(core, options, new Selection(filters), link.closed, async (files) => {
      for (const file of files) {
        if ('line' in file) reject(undefined, file.line, file.error);
        else take(file);
        if (group.length >= GROUP_SIZE) await send();
      }
    });
    try {
      for await (const items of takeJobs(jobs, options)) for (const item of items) await expander.add(toEntry(item));
    } finally {
      await expander.finish();
    }
    if (link.closed.aborted) throw cancelled();
    for (const remark of filters.remarks({ mayFollowLinks: false })) onWarning(remark);
  } finally {
    if (!options.engine) await core.close();
    await send();
  }
  return result;
}
