import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { wantedPath } from '../batch/job-path.js';
import type { Placement } from '../batch/names.js';
import { invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import { isWeb, parseUrl } from '../common/url.js';
import type { DownloadJob } from '../lists/job.js';
import { parseChecksum } from '../store/checksum.js';

export const JOB_VERSION = 1;

/** Any other header may be a credential, and those are each worker's own. */
const HARMLESS_HEADER = /^(?:accept|accept-language|referer|user-agent)$/i;

const Text = v.pipe(v.string('must be text'), v.nonEmpty('is empty'), v.maxLength(65_536, 'is too long'));
const WebUrl = v.pipe(
  Text,
  v.check((text) => /^https?:\/\//i.test(text) && URL.canParse(text), 'must be an http:// or https:// URL'),
  v.check((text) => !URL.canParse(text) || !hasLogin(new URL(text)), 'may not hold a user or password'),
);
const Schema = v.strictObject(
  {
    version: v.literal(JOB_VERSION, `must be ${JOB_VERSION}`),
    url: WebUrl,
    out: Text,
    renamable: v.optional(v.boolean('must be true or false')),
    mirrors: v.optional(v.array(WebUrl, 'must be a list')),
    checksum: v.optional(Text),
    headers: v.optional(
      v.record(v.pipe(v.string(), v.regex(HARMLESS_HEADER, 'may be a credential')), Text, 'must be an object'),
    ),
  },
  'is missing or not known',
);

/** A job as Redis holds it. */
export interface StoredJob extends Pick<DownloadJob, 'url' | 'mirrors' | 'checksum' | 'headers'> {
  version: typeof JOB_VERSION;
  /** Relative to each worker's folder. */
  out: string;
  /** Whether a name from Content-Disposition replaces the last part of `out`. */
  renamable?: boolean;
}

const hasLogin = ({ username, password }: URL): boolean => username !== '' || password !== '';

/** Anyone who reaches Redis can write a job, so a worker trusts none. */
export function readJob(data: unknown): StoredJob & { folder: string } {
  const version = (data as Partial<StoredJob> | null)?.version;
  if (typeof version === 'number' && version > JOB_VERSION) {
    throw invalidInput(
      `The job has version ${version}, and this Blockhaul reads version ${JOB_VERSION}. Upgrade the workers, then run "blockhaul queue retry".`,
    );
  }
  const { success, output, issues } = v.safeParse(Schema, data, { abortEarly: true });
  if (!success)
    throw invalidInput(`The job is not valid: ${v.getDotPath(issues[0]) ?? 'its data'} ${issues[0].message}.`);
  if (output.checksum !== undefined) parseChecksum(output.checksum);
  const { folder, name = '' } = wantedPath(output, new URL(output.url), {});
  return { ...output, folder, out: folder + name };
}

/** The job to store for a placement. `onDropped` hears of each kind of credential that is left out. */
export function writeJob({ job, path, isSettled, checksum }: Placement, onDropped: (what: string) => void): StoredJob {
  const withoutLogin = (text: string): string => {
    const { url, target } = parseUrl(text);
    if (hasLogin(url)) onDropped('A user and password in a URL');
    if (!isWeb(url)) throw invalidInput(`${maskUrl(url)} cannot be queued: only http and https can.`);
    return url.origin + target;
  };
  const headers = Object.entries(job.headers ?? {}).filter(([name]) => {
    if (!HARMLESS_HEADER.test(name)) onDropped(`The header ${name}`);
    return HARMLESS_HEADER.test(name);
  });
  const stored: StoredJob = {
    version: JOB_VERSION,
    url: withoutLogin(job.url),
    out: path,
    renamable: !isSettled || undefined,
    mirrors: job.mirrors?.map(withoutLogin),
    checksum,
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
  };
  readJob(stored);
  return stored;
}

/** The same for the same line of any list. It holds the name that was asked for, not the one that was given. */
export function jobId({ url, checksum }: StoredJob, { folder, name }: Placement): string {
  const digest = createHash('sha256').update(JSON.stringify([url, folder + name, checksum]));
  return `f${digest.digest('hex').slice(0, 24)}`;
}
