import path from 'node:path';
import { MiB } from '../../src/common/units.js';
import type { RelaySettings } from '../programs/relay.js';
import { contest, OURS, type Entrant, type Standing } from '../support/contest.js';
import { aria2, axel, blockhaul, ipull, OUT, rclone, RIVALS } from '../support/downloaders.js';
import { BLOCKHAUL, shellQuoted } from '../support/processes.js';
import { secondsOf, speedAgainst, type Bench, type Result, type Scenario } from '../support/scenario.js';
import { withRelay } from '../support/site.js';
import { sameFile } from '../support/verify.js';
import { LARGE } from './large-file.js';

const CAP = 4 * MiB;
const CONNECTIONS = 16;
const FAR = { roundTripMs: 80, bytesPerSecond: CAP };

function throughRelay(
  bench: Bench,
  size: number,
  relay: Partial<RelaySettings>,
  entrants: (url: string) => Entrant[],
): Promise<Standing[]> {
  const { site } = bench;
  const name = site.file(size);
  const verify = (dir: string): void => sameFile(site.pathOf(name), path.join(dir, OUT));
  return withRelay({ ...relay, targetPort: site.port }, (port) =>
    contest(entrants(`http://127.0.0.1:${port}/${name}`), { ...bench, verify, isLarge: true }),
  );
}

/** curl is left out: its one stream would take sixteen times as long. */
async function longPath(bench: Bench, title: string, faults: Partial<RelaySettings>, share: number): Promise<Result> {
  const size = bench.scaled(512 * MiB);
  const standings = await throughRelay(bench, size, { ...FAR, ...faults }, (url) => [
    blockhaul(url),
    ...[rclone, aria2, axel, ipull].map((rival) => rival(url, bench.site.certificate, CONNECTIONS)),
  ]);
  const sumOfCaps = CAP * (CONNECTIONS - 0.95 * (faults.slowSlots?.length ?? 0));
  const ofCaps = {
    what: 'share of the sum of the caps',
    value: (100 * size) / secondsOf(standings) / sumOfCaps,
    unit: '%',
    atLeast: share,
  };
  return { title, standings, targets: [ofCaps, speedAgainst(standings, RIVALS, 1)] };
}

export const capped: Scenario = (bench) => longPath(bench, '512 MiB, 16 × 4 MiB/s, 80 ms round trip', {}, 90);

export const faulty: Scenario = (bench) =>
  longPath(bench, '512 MiB, 80 ms, two slow connections, resets', { slowSlots: [3, 9], meanLifetimeMs: 10_000 }, 85);

export const cappedPipe: Scenario = async (bench) => {
  const source = bench.site.pathOf(bench.site.file(bench.scaled(LARGE)));
  const toFile = `${OURS}, to a file`;
  const standings = await throughRelay(bench, bench.scaled(LARGE), { bytesPerSecond: 16 * MiB }, (url) => [
    // cmp reads the pipe, and its exit code is the check.
    {
      name: OURS,
      command: ['sh', '-c', `${shellQuoted([...BLOCKHAUL, 'get', url, '-o', '-'])} | cmp - ${source}`],
      verify: () => {},
    },
    blockhaul(url, [], toFile),
  ]);
  const value = (100 * secondsOf(standings, toFile)) / secondsOf(standings);
  return {
    title: '2 GiB to a pipe, 16 MiB/s a connection',
    standings,
    targets: [{ what: 'speed against a file', value, unit: '%', atLeast: 90 }],
  };
};

export const cappedConnections: Scenario = async (bench) => {
  const counts = [1, 2, 4, 8, 16, 32, 64];
  const standings = await throughRelay(bench, bench.scaled(64 * MiB), FAR, (url) =>
    counts.map((count) => blockhaul(url, ['-x', `${count}`], `-x ${count}`)),
  );
  return { title: '64 MiB by connections, 4 MiB/s each, 80 ms round trip', standings, targets: [] };
};

export const limitRate: Scenario = async (bench) => {
  const { site } = bench;
  const [size, limit] = [bench.scaled(256 * MiB), 32 * MiB];
  const name = site.file(size);
  const verify = (dir: string): void => sameFile(site.pathOf(name), path.join(dir, OUT));
  const entrant = blockhaul(`${site.http}/${name}`, ['--limit-rate', `${limit}`]);
  const standings = await contest([entrant], { ...bench, verify, isLarge: true });
  const value = 100 * Math.abs(size / secondsOf(standings) / limit - 1);
  return {
    title: '256 MiB at --limit-rate 32M',
    standings,
    targets: [{ what: 'distance from the limit', value, unit: '%', atMost: 5 }],
  };
};
