import fs from 'node:fs';
import path from 'node:path';
import { messageOf } from '../../src/common/errors.js';
import { measure, runStep, withBuild, type Measurement } from './processes.js';
import { seededRandom, shuffled } from './random.js';

export const OURS = 'blockhaul';
const OTHER = ', other build';
export const OTHER_BUILD = OURS + OTHER;

export interface Entrant {
  name: string;
  /** Runs in an empty folder. */
  command: string[];
  env?: object;
  /** What has to be installed, if it is not. */
  missing?: string | undefined;
  /** Replaces the contest's own check of the output. */
  verify?: (dir: string, entrant: Entrant) => void;
  /** Runs before each timed run. */
  prepare?: (dir: string, entrant: Entrant) => Promise<void> | void;
}

export interface Standing {
  name: string;
  runs: Measurement[];
  /** Medians, but for the peak, which is the highest of all runs. */
  seconds: number;
  cpuSeconds: number;
  peakMiB: number;
  /** Why there are no figures, or fewer runs than the others have. */
  problem: string | undefined;
}

export interface Rules {
  scratch: string;
  runs: number;
  verify: (dir: string) => void;
  /** Each output is deleted as soon as it is checked. */
  isLarge?: boolean;
  /** The folder of another build of Blockhaul, which then runs each of our commands too. */
  against: string | undefined;
  /** A count or a size, times `--scale`. */
  scaled: (amount: number) => number;
  /** The path by which an entrant gets to its folder. */
  reach?: (dir: string) => string;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** More runs of a rival this far behind the first entrant would take minutes and tell nothing new. */
const HOPELESS = { seconds: 20, timesOurs: 6 };

const LONGEST_RUN_SECONDS = 900;

function twinsOf(entrants: readonly Entrant[], build: string): Entrant[] {
  // A command that changes with the build is one of ours. The probe is not `build`, which may be this very one.
  const isOurs = ({ command }: Entrant): boolean => withBuild(command, '/').join() !== command.join();
  return entrants
    .filter(isOurs)
    .map((entrant) => ({ ...entrant, name: entrant.name + OTHER, command: withBuild(entrant.command, build) }));
}

/** Runs every entrant once a round, in an order that is shuffled anew each round, and checks every output. */
export async function contest(
  entrants: readonly Entrant[],
  { scratch, runs, verify, isLarge, against, scaled, reach }: Rules,
): Promise<Standing[]> {
  const random = seededRandom(Date.now());
  const mostSeconds = Math.max(LONGEST_RUN_SECONDS, scaled(LONGEST_RUN_SECONDS));
  const records = [...entrants, ...(against ? twinsOf(entrants, against) : [])].map((entrant) => ({
    entrant,
    runs: [] as Measurement[],
    failures: [] as string[],
  }));
  const isHopeless = ([first]: Measurement[]): boolean => {
    const oursSeconds = median(records[0]!.runs.map((run) => run.seconds));
    return first !== undefined && first.seconds > Math.max(HOPELESS.seconds, HOPELESS.timesOurs * oursSeconds);
  };
  const arena = fs.mkdtempSync(path.join(scratch, 'contest-'));
  for (let round = 0; round < runs; round++) {
    for (const record of shuffled(records, random)) {
      const { name, command, env, missing, prepare } = record.entrant;
      if (missing || (!name.startsWith(OURS) && isHopeless(record.runs))) continue;
      const dir = fs.mkdtempSync(path.join(arena, 'run-'));
      await prepare?.(dir, record.entrant);
      runStep(['sync']);
      try {
        const measurement = await measure(command, reach?.(dir) ?? dir, env, mostSeconds);
        (record.entrant.verify ?? verify)(dir, record.entrant);
        record.runs.push(measurement);
      } catch (error) {
        record.failures.push(messageOf(error).slice(0, 120));
      }
      // Small files stay until the end: ext4 is slow to make files right after deleting many.
      if (isLarge) fs.rmSync(dir, { recursive: true });
    }
  }
  runStep(['rm', '-rf', arena]);
  return records.map(({ entrant: { name, missing }, runs: done, failures }) => ({
    name,
    runs: done,
    seconds: median(done.map((run) => run.seconds)),
    cpuSeconds: median(done.map((run) => run.cpuSeconds)),
    peakMiB: done.length > 0 ? Math.max(...done.map((run) => run.peakMiB)) : NaN,
    problem: missing
      ? `skipped: ${missing} is not installed`
      : failures[0] && `${failures.length} of ${runs} runs failed (${failures[0]})`,
  }));
}
