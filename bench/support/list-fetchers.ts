// Each tool with the settings that serve it best for many files.
import { contest, OURS, type Entrant, type Standing } from './contest.js';
import { missing } from './downloaders.js';
import { BLOCKHAUL, shellQuoted } from './processes.js';
import type { Bench } from './scenario.js';
import type { Site } from './site.js';
import { sameFolder } from './verify.js';

export const LIST_RIVALS = /^(curl|rclone|wget)/;

/** A folder of the site, and the URL that it is fetched below. */
export interface Work {
  site: Site;
  folder: string;
  base: string;
}

export function blockhaulList(
  { site, folder, base }: Work,
  name: string = OURS,
  extra: string[] = [],
  line?: (url: string) => string,
): Entrant {
  const trust = base.startsWith('https') ? ['--cacert', site.certificate] : [];
  const verify = (dir: string): void => sameFolder(site.pathOf(folder), dir);
  return { name, command: [...BLOCKHAUL, 'get', '-i', site.list(folder, base, line), ...trust, ...extra], verify };
}

export function curlList(
  { site, folder, base }: Work,
  atOnce: number,
  extra: string[] = ['--parallel-immediate'],
): Entrant {
  const config = site.list(folder, base, (url) => `url = "${url}"`);
  const options = ['-fsS', '-Z', '--parallel-max', `${atOnce}`, '--cacert', site.certificate, ...extra];
  return {
    name: `curl -Z, ${atOnce} at once`,
    command: ['curl', ...options, '--remote-name-all', '-K', config],
    missing: missing('curl'),
  };
}

export function rcloneList({ site, folder, base }: Work): Entrant {
  const names = site.list(folder, base, (url) => url.slice(url.lastIndexOf('/') + 1));
  const options = ['-q', '--ca-cert', site.certificate, '--transfers', '16', '--checkers', '16', '--no-traverse'];
  const command = [
    'rclone',
    'copy',
    ...options,
    '--files-from-raw',
    names,
    '--http-url',
    `${base}/${folder}`,
    ':http:',
    '.',
  ];
  return { name: 'rclone, 16 at once', command, missing: missing('rclone') };
}

export function wgetList({ site, folder, base }: Work): Entrant {
  return {
    name: 'wget -N',
    command: ['wget', '-qN', '--ca-certificate', site.certificate, '-i', site.list(folder, base)],
    missing: missing('wget'),
  };
}

export function listRivals(work: Work): Entrant[] {
  return [curlList(work, 16), curlList(work, 50), rcloneList(work), wgetList(work)];
}

export function followedBy(entrant: Entrant, name: string, script: string): Entrant {
  return {
    ...entrant,
    name: `${entrant.name}, then ${name}`,
    command: ['sh', '-c', `${shellQuoted(entrant.command)} && ${script}`],
  };
}

export function fetchFolder(
  { scratch, runs }: Bench,
  { site, folder }: Work,
  entrants: Entrant[],
  isLarge = false,
): Promise<Standing[]> {
  return contest(entrants, { scratch, runs, isLarge, verify: (dir) => sameFolder(site.pathOf(folder), dir) });
}
