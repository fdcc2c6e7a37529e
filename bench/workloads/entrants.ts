// The commands that workloads are made of. Each leaves a copy of the site's folder in the folder that it runs in.
import { rcloneStore } from '../support/ceph-bucket.js';
import { OURS, type Entrant } from '../support/contest.js';
import { missing } from '../support/downloaders.js';
import type { Work } from '../support/list-fetchers.js';
import { BLOCKHAUL, LIBRARY, program, runStep } from '../support/processes.js';
import { FIRST_FILE } from '../support/site.js';

export const firstUrl = ({ base, folder }: Work): string => `${base}/${folder}/${FIRST_FILE}`;
export const firstPath = ({ site, folder }: Work): string => site.pathOf(`${folder}/${FIRST_FILE}`);

export function get({ site, base }: Work, ...args: string[]): Entrant {
  const trust = base.startsWith('https') ? ['--cacert', site.certificate] : [];
  return { name: OURS, command: [...BLOCKHAUL, 'get', ...trust, ...args] };
}

export const getTree = (work: Work): Entrant => get(work, '-r', '-o', '.', `${work.base}/${work.folder}/`);
export const getObject = (work: Work): Entrant => get(work, `s3://${work.folder}/${FIRST_FILE}`);

/** `engine.downloadAll` in a program of its own. */
export function library({ site, folder, base }: Work, variant: string = ''): Entrant {
  const job = (url: string): string => JSON.stringify({ url, out: url.slice(`${base}/${folder}/`.length) });
  return {
    name: OURS,
    command: [...program('list'), LIBRARY, site.list(folder, base, job), site.certificate, variant],
  };
}

export function curl(work: Work, out: string = FIRST_FILE): Entrant {
  const command = ['curl', '-fsS', '--cacert', work.site.certificate, '-o', out, firstUrl(work)];
  return { name: 'curl', command, missing: missing('curl') };
}

function rclone({ site }: Work, setting: string, args: string[]): Entrant {
  const command = ['rclone', '-q', '--ca-cert', site.certificate, ...args];
  return { name: `rclone, ${setting}`, command, missing: missing('rclone') };
}

export function rcloneFolder(work: Work, transfers: number, checkers: number, ...extra: string[]): Entrant {
  const options = [`--transfers=${transfers}`, `--checkers=${checkers}`, `--http-url=${work.base}/${work.folder}/`];
  return rclone(work, `${transfers} at once`, ['copy', ...options, ...extra, ':http:', '.']);
}

export function rcloneFile(work: Work, streams: number, remote: 'http' | 's3' = 'http'): Entrant {
  const place = remote === 's3' ? rcloneStore(work.base) : [`--http-url=${work.base}`];
  const options = [`--multi-thread-streams=${streams}`, '--multi-thread-cutoff=8M', ...place];
  const source = `:${remote}:${work.folder}/${FIRST_FILE}`;
  return rclone(work, `${streams} streams`, ['copyto', ...options, source, FIRST_FILE]);
}

/** The timed reader is cat, since cmp would set the pace. One more run, which is not timed, goes to cmp. */
export function piped(work: Work, entrant: Entrant): Entrant {
  const checked = new Set<string>();
  return {
    ...entrant,
    command: [
      'bash',
      '--norc',
      '-o',
      'pipefail',
      '-c',
      '"$@" | eval "${READER:-cat}" > /dev/null',
      'pipe',
      ...entrant.command,
    ],
    verify(_, { name, command }) {
      if (!checked.has(name)) runStep(command, { READER: 'cmp - "$SOURCE"', SOURCE: firstPath(work) });
      checked.add(name);
    },
  };
}
