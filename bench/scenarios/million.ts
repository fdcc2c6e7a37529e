import fs from 'node:fs';
import path from 'node:path';
import { contest, OURS, type Standing } from '../support/contest.js';
import { BLOCKHAUL } from '../support/processes.js';
import { peakOf, secondsOf, type Bench, type Scenario, type Target } from '../support/scenario.js';

const [SHORT, LONG] = [40_000, 1_000_000];

/** nginx answers with the path that was asked for, so no source files are needed. */
async function fetchList(bench: Bench, count: number, runs: number): Promise<Standing[]> {
  const names = Array.from({ length: count }, (_, index) => `${index}.txt`);
  const list = path.join(bench.scratch, 'echoes.txt');
  fs.writeFileSync(list, names.map((name) => `${bench.site.http}/echo/${name}\n`).join(''));
  const verify = (dir: string): void => {
    const wrong = names.find((name) => fs.readFileSync(path.join(dir, name), 'utf8') !== `/echo/${name}`);
    if (wrong) throw new Error(`${wrong} has the wrong bytes`);
  };
  return contest([{ name: OURS, command: [...BLOCKHAUL, 'get', '-i', list] }], { ...bench, runs, verify });
}

/** The long list runs once, since it takes minutes. */
export const million: Scenario = async (bench) => {
  const [few, many] = [bench.scaled(SHORT), bench.scaled(LONG)];
  const short = await fetchList(bench, few, bench.runs);
  const standings = await fetchList(bench, many, 1);
  const growth = (what: string, ratio: number): Target => ({
    what: `${what} for each file against a list of ${few.toLocaleString('en')}`,
    value: (ratio * few) / many,
    unit: '×',
    atMost: 1,
  });
  const targets = [
    { what: 'peak memory', value: peakOf(standings), unit: ' MiB', atMost: 250 },
    growth('time', secondsOf(standings) / secondsOf(short)),
    growth('CPU time', standings[0]!.cpuSeconds / short[0]!.cpuSeconds),
  ];
  return { title: 'A list of a million files', standings, targets };
};
