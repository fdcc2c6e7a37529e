import fs from 'node:fs';
import path from 'node:path';
import { MiB } from '../../src/common/units.js';
import { contest, OURS, type Entrant, type Standing } from '../support/contest.js';
import type { Work } from '../support/list-fetchers.js';
import { runStep } from '../support/processes.js';
import { speedAgainst, type Scenario, type Target } from '../support/scenario.js';
import { FIRST_FILE, type Shape } from '../support/site.js';
import { mountSlowDisk } from '../support/slow-disk.js';
import { sameFolder } from '../support/verify.js';
import type { Origin } from './origins.js';

export interface Workload {
  title: string;
  /** `--scale` changes the size of a single file, and otherwise the count. */
  files: [count: number, size: number, shape?: Shape];
  from: Origin;
  /** Blockhaul first. */
  entrants: (work: Work) => Entrant[];
  /** The target for our speed over the fastest rival's. */
  speed?: number;
  figures?: (standings: Standing[]) => Target[];
  /** For runs so short that three would be mostly noise. */
  runs?: number;
  /** What each change to the output folder takes. */
  diskDelayMs?: number;
  isSecondRun?: boolean;
}

/** One file is left out, or a program that does nothing would pass. Hard links would let a run spoil the source. */
function copyAllButOne(source: string, dir: string): void {
  runStep(['cp', '-a', `${source}/.`, dir]);
  fs.rmSync(path.join(dir, FIRST_FILE));
}

export function scenarioOf(workload: Workload): Scenario {
  const { title, files, from, speed, figures, diskDelayMs, isSecondRun } = workload;
  const [count, size, shape] = files;
  return async (bench) => {
    const { site, scaled } = bench;
    const folder = count === 1 ? site.folder(1, scaled(size)) : site.folder(scaled(count), size, shape);
    const source = site.pathOf(folder);
    const prepare = isSecondRun ? (dir: string) => copyAllButOne(source, dir) : undefined;
    const disk = diskDelayMs ? mountSlowDisk(bench.scratch, diskDelayMs) : undefined;
    const standings = await from(site, folder, (base, env) =>
      contest(
        workload.entrants({ site, folder, base }).map((entrant) => ({ env, prepare, ...entrant })),
        {
          ...bench,
          ...disk,
          runs: bench.chosenRuns ?? workload.runs ?? bench.runs,
          isLarge: size >= MiB,
          verify: (dir) => sameFolder(source, dir),
        },
      ),
    ).finally(() => disk?.unmount());
    const race = speed === undefined ? [] : [speedAgainst(standings, new RegExp(`^(?!${OURS})`), speed)];
    return { title, standings, targets: [...race, ...(figures?.(standings) ?? [])] };
  };
}
