import { OURS, type Rules, type Standing } from './contest.js';
import type { Site } from './site.js';

export interface Target {
  what: string;
  value: number;
  unit: string;
  /** One of the two bounds. A figure without a bound is only reported. */
  atLeast?: number;
  atMost?: number;
}

export interface Result {
  title: string;
  standings: Standing[];
  targets: Target[];
}

export interface Bench extends Pick<Rules, 'scratch' | 'runs' | 'against' | 'scaled'> {
  site: Site;
  /** `--runs`, if it was given. */
  chosenRuns: number | undefined;
}

export type Scenario = (bench: Bench) => Promise<Result>;

/** NaN, which meets no target, if a run of ours failed. */
export function secondsOf(standings: readonly Standing[], name: string = OURS): number {
  const standing = standings.find((each) => each.name === name);
  return !standing || (name.startsWith(OURS) && standing.problem) ? NaN : standing.seconds;
}

export function peakOf(standings: readonly Standing[], name: string = OURS): number {
  return standings.find((each) => each.name === name)?.peakMiB ?? NaN;
}

/** Our speed as a multiple of that of the fastest entrant whose name matches. */
export function speedAgainst(standings: readonly Standing[], rivals: RegExp | string, atLeast?: number): Target {
  const isRival = (name: string): boolean => (typeof rivals === 'string' ? name === rivals : rivals.test(name));
  const finished = standings.filter(({ name, runs }) => isRival(name) && runs.length > 0);
  const [best] = finished.sort((a, b) => a.seconds - b.seconds);
  const value = (best?.seconds ?? NaN) / secondsOf(standings);
  return { what: `speed against ${best?.name ?? 'nobody'}`, value, unit: '×', atLeast };
}

export function isMet({ value, atLeast = -Infinity, atMost = Infinity }: Target): boolean {
  return value >= atLeast && value <= atMost;
}
