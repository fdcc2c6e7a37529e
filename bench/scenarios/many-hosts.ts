import fs from 'node:fs';
import path from 'node:path';
import { contest, median, OURS, type Entrant } from '../support/contest.js';
import { addressOf, bodyOf, fateOf } from '../support/crawl.js';
import { missing } from '../support/downloaders.js';
import { BLOCKHAUL, freePort, program, shellQuoted, startServer } from '../support/processes.js';
import { secondsOf, type Scenario } from '../support/scenario.js';

const HOSTS = 3_000;

/** One run, since it waits out the silent hosts. */
export const manyHosts: Scenario = async (bench) => {
  const { scratch } = bench;
  const count = bench.scaled(HOSTS);
  const port = await freePort();
  const server = await startServer([...program('crawl-hosts'), `${port}`, `${count}`], port);
  const hosts = Array.from({ length: count }, (_, host) => host);
  const listOf = (name: string, line: (url: string) => string): string => {
    const file = path.join(scratch, name);
    fs.writeFileSync(file, hosts.map((host) => `${line(`http://${addressOf(host)}:${port}/${host}.bin`)}\n`).join(''));
    return file;
  };
  const liveSeconds = new Map<string, number[]>();
  // Both fail, as they should, for the dead hosts.
  const entrant = (name: string, command: string[]): Entrant => ({
    name,
    command: ['sh', '-c', `${shellQuoted(command)} 2> /dev/null; true`],
    verify(dir, { name: who }) {
      let lastMs = 0;
      for (const host of hosts.filter((each) => fateOf(each) === 'live')) {
        const file = path.join(dir, `${host}.bin`);
        if (fs.readFileSync(file, 'latin1') !== bodyOf(host)) throw new Error(`${host}.bin has the wrong bytes`);
        lastMs = Math.max(lastMs, fs.statSync(file).ctimeMs);
      }
      liveSeconds.set(who, [
        ...(liveSeconds.get(who) ?? []),
        (lastMs - fs.statSync(`${dir}.usage`).birthtimeMs) / 1000,
      ]);
    },
  });
  const curl = [
    'curl',
    '-fs',
    '-Z',
    '--parallel-immediate',
    '--parallel-max',
    '300',
    '-m',
    '5',
    '--remote-name-all',
    '-K',
  ];
  const rival = {
    ...entrant('curl -Z, 300 at once, 5 s each', [...curl, listOf('hosts.curl', (url) => `url = "${url}"`)]),
    missing: missing('curl'),
  };
  const entrants = [entrant(OURS, [...BLOCKHAUL, 'get', '-i', listOf('hosts.txt', String)]), rival];
  const standings = await contest(entrants, { ...bench, runs: 1, verify: () => {} }).finally(() => server.stop());
  const [ours, theirs] = entrants.map(({ name }) => median(liveSeconds.get(name) ?? []));
  const targets = [
    { what: 'until every live file is in', value: ours!, unit: ' s' },
    { what: 'speed against curl, for the live files', value: theirs! / ours!, unit: '×', atLeast: 0.5 },
    { what: 'until the silent hosts are given up', value: secondsOf(standings), unit: ' s', atMost: 150 },
  ];
  return { title: '3,000 hosts, 15% of them dead', standings, targets };
};
