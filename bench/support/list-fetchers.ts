// Blockhaul and curl, given a list of a folder's files.
import { contest, OURS, type Entrant, type Standing } from './contest.js';
import { missing } from './downloaders.js';
import { BLOCKHAUL, shellQuoted } from './processes.js';
import type { Bench } from './scenario.js';
import type { Site } from './site.js';
import { sameFolder } from './verify.js';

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
  return { name, command: [...BLOCKHAUL, 'get', '-i', site.list(folder, base, line), ...trust, ...extra] };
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

export function followedBy(entrant: Entrant, name: string, script: string): Entrant {
  return {
    ...entrant,
    name: `${entrant.name}, then ${name}`,
    command: ['sh', '-c', `${shellQuoted(entrant.command)} && ${script}`],
  };
}

export function fetchFolder(
  bench: Bench,
  { site, folder }: Work,
  entrants: Entrant[],
  isLarge = false,
): Promise<Standing[]> {
  return contest(entrants, { ...bench, isLarge, verify: (dir) => sameFolder(site.pathOf(folder), dir) });
}
