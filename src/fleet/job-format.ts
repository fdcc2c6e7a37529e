import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { wantedPath } from '../batch/naming/job-path.js';
import type { Placement } from '../batch/naming/names.js';
import { invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import { isWeb, parseUrl } from '../common/url.js';
import type { DownloadJob } from '../lists/job.js';
import { HEX_DIGITS, parseChecksum } from '../store/checksum.js';

/** Version 2 has the fields of version 1, URLs of any source, empty folders, and what a Metalink adds. Web jobs stay 1, which every worker reads. */
export const JOB_VERSION = 2;
/** Those of version 2. A ticket is not among them: it is a credential. */
const SCHEMES = ['http:', 'https:', 'ftp:', 'ftps:', 'sftp:', 's3:', 'hf:', 'peer:'];

/** Any other header may be a credential, and those are each worker's own. */
const HARMLESS_HEADER = /^(?:accept|accept-language|referer|user-agent)$/i;

const Text = v.pipe(v.string('must be text'), v.nonEmpty('is empty'), v.maxLength(65_536, 'is too long'));

const Count = v.pipe(v.number('must be a number'), v.safeInteger('must be whole'), v.minValue(0, 'is negative'));
const OF_VERSION_2 = {
  isFolder: v.optional(v.literal(true, 'must be true')),
  exactSize: v.optional(Count),
  pieces: v.optional(
    v.strictObject(
      {
        algorithm: v.picklist(Object.keys(HEX_DIGITS), 'is not known'),
        length: v.pipe(Count, v.minValue(1, 'is 0')),
        digests: v.array(v.pipe(Text, v.hexadecimal('must be hexadecimal')), 'must be a list'),
      },
      'is missing or not known',
    ),
  ),
};

function schemaOf(
  version: StoredJob['version'],
  schemes: readonly string[],
  otherwise: string,
): v.GenericSchema<unknown, StoredJob> {
  const Url = v.pipe(
    Text,
    v.check((text) => /^\w+:\/\//.test(text) && schemes.includes(URL.parse(text)?.protocol ?? ''), otherwise),
    v.check((text) => !URL.canParse(text) || !hasLogin(new URL(text)), 'may not hold a user or password'),
  );
  return v.strictObject(
    {
      version: v.literal(version, 'must be 1 or 2'),
      url: Url,
      out: Text,
      renamable: v.optional(v.boolean('must be true or false')),
      mirrors: v.optional(v.array(Url, 'must be a list')),
      checksum: v.optional(Text),
      ...(version > 1 && (OF_VERSION_2 as object)),
      headers: v.optional(
        v.record(v.pipe(v.string(), v.regex(HARMLESS_HEADER, 'may be a credential')), Text, 'must be an object'),
      ),
    },
    'is missing or not known',
  );
}

const Version1 = schemaOf(1, ['http:', 'https:'], 'must be an http:// or https:// URL');
const Version2 = schemaOf(2, SCHEMES, `must be a URL with one of the schemes ${SCHEMES.join(' ')}`);

/** A job as Redis holds it. */
export interface StoredJob extends Pick<
  DownloadJob,
  'url' | 'mirrors' | 'checksum' | 'headers' | 'exactSize' | 'pieces' | 'isFolder'
> {
  version: 1 | typeof JOB_VERSION;
  /** Relative to each worker's folder. */
  out: string;
  /** Whether a name from Content-Disposition replaces the last part of `out`. */
  renamable?: boolean;
}

/** A user of SFTP is no secret, and decides which files there are. */
const hasLogin = ({ protocol, username, password }: URL): boolean =>
  password !== '' || (username !== '' && protocol !== 'sftp:');

/** Anyone who reaches Redis can write a job, so a worker trusts none. */
export function readJob(data: unknown): StoredJob & { folder: string } {
  const version = (data as Partial<StoredJob> | null)?.version;
  if (typeof version === 'number' && version > JOB_VERSION) {
    throw invalidInput(
      `The job has version ${version}, and this Blockhaul reads version ${JOB_VERSION}. Upgrade the workers, then run "blockhaul queue retry".`,
    );
  }
  const { success, output, issues } = v.safeParse(version === 2 ? Version2 : Version1, data, { abortEarly: true });
  if (!success) {
    const advice = version === 2 ? ' Upgrade the workers, if a newer Blockhaul added it.' : '';
    throw invalidInput(`The job is not valid: ${v.getDotPath(issues[0]) ?? 'its data'} ${issues[0].message}.${advice}`);
  }
  if (output.checksum !== undefined) parseChecksum(output.checksum);
  const { folder, name = '' } = wantedPath(output, new URL(output.url), {});
  return { ...output, folder, out: folder + name };
}

export function checkScheme(url: string): void {
  if (/^\s*peer\+ticket:/i.test(url))
    throw invalidInput(
      'A ticket cannot be queued, since it is a secret. Make the workers friends, and queue peer://NAME/PATH.',
    );
  if (!SCHEMES.includes(parseUrl(url).url.protocol))
    throw invalidInput(`${maskUrl(url)} cannot be queued: its scheme is not one of ${SCHEMES.join(' ')}`);
}

/** The job to store for a placement. `onDropped` hears of each kind of credential that is left out. */
export function writeJob({ job, path, isSettled, checksum }: Placement, onDropped: (what: string) => void): StoredJob {
  const { exactSize, pieces, isFolder } = job;
  let version: StoredJob['version'] = pieces || isFolder || exactSize !== undefined ? JOB_VERSION : 1;
  const withoutLogin = (text: string): string => {
    checkScheme(text);
    const { url, target } = parseUrl(text);
    if (hasLogin(url)) onDropped('A user and password in a URL');
    if (isWeb(url)) return url.origin + target;
    version = JOB_VERSION;
    // Otherwise as written: an S3 key does not survive `URL`.
    return hasLogin(url) ? `${url.protocol}//${url.host}${target}` : text.trimStart();
  };
  const headers = Object.entries(job.headers ?? {}).filter(([name]) => {
    if (!HARMLESS_HEADER.test(name)) onDropped(`The header ${name}`);
    return HARMLESS_HEADER.test(name);
  });
  const url = withoutLogin(job.url);
  const mirrors = job.mirrors?.map(withoutLogin);
  const stored: StoredJob = {
    version,
    url,
    out: path,
    renamable: !isSettled || undefined,
    mirrors,
    checksum,
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
  };
  Object.assign(stored, isFolder && { isFolder }, pieces && { pieces }, exactSize !== undefined && { exactSize });
  readJob(stored);
  return stored;
}

/** The same for the same line of any list. It holds the name that was asked for, not the one that was given. */
export function jobId({ url, checksum }: StoredJob, { folder, name }: Placement): string {
  const digest = createHash('sha256').update(JSON.stringify([url, folder + name, checksum]));
  return `f${digest.digest('hex').slice(0, 24)}`;
}
