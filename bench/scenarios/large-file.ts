import path from 'node:path';
import { GiB } from '../../src/common/units.js';
import { contest, median, OURS, type Entrant, type Standing } from '../support/contest.js';
import { blockhaul, OUT } from '../support/downloaders.js';
import { LIBRARY, program } from '../support/processes.js';
import { secondsOf, type Bench, type Scenario } from '../support/scenario.js';
import { sameFile } from '../support/verify.js';

export const LARGE = 2 * GiB;

export function fetchLarge(bench: Bench, entrants: Entrant[]): Promise<Standing[]> {
  const { site } = bench;
  const verify = (dir: string): void => sameFile(site.pathOf(site.file(bench.scaled(LARGE))), path.join(dir, OUT));
  return contest(entrants, { ...bench, verify, isLarge: true });
}

export const embedded: Scenario = async (bench) => {
  const url = `${bench.site.http}/${bench.site.file(bench.scaled(LARGE))}`;
  const standings = await fetchLarge(bench, [{ name: OURS, command: [...program('embedded'), LIBRARY, url, OUT] }]);
  const value = Number.isNaN(secondsOf(standings))
    ? NaN
    : median(standings[0]!.runs.map(({ stdout }) => Number(stdout)));
  const targets = [{ what: "the caller's event-loop delay, 99th percentile", value, unit: ' ms', atMost: 10 }];
  return { title: '2 GiB through the library', standings, targets };
};

export const threads: Scenario = async (bench) => {
  const { site } = bench;
  const url = `${site.https}/${site.file(bench.scaled(LARGE))}`;
  const entrants = [0, 1, 2, 4].map((count) =>
    blockhaul(url, ['--cacert', site.certificate, '--threads', `${count}`], `--threads ${count}`),
  );
  return { title: '2 GiB over HTTPS by threads', standings: await fetchLarge(bench, entrants), targets: [] };
};

export const connections: Scenario = async (bench) => {
  const url = `${bench.site.http}/${bench.site.file(bench.scaled(LARGE))}`;
  const entrants = [1, 4, 16, 64].map((count) => blockhaul(url, ['-x', `${count}`], `-x ${count}`));
  return { title: '2 GiB over HTTP by connections', standings: await fetchLarge(bench, entrants), targets: [] };
};
