import { MiB } from '../../src/common/units.js';
import { contest, OURS, type Entrant } from '../support/contest.js';
import { missing } from '../support/downloaders.js';
import { BLOCKHAUL, freePort, runStep, shellQuoted, startServer } from '../support/processes.js';
import { secondsOf, type Scenario } from '../support/scenario.js';
import { sameFolder } from '../support/verify.js';

export const fleet: Scenario = async (bench) => {
  const { site, scratch } = bench;
  const folder = site.folder(bench.scaled(1_000), MiB / 4);
  const list = site.list(folder, site.http);
  const port = await freePort();
  const lacking = missing('redis-server');
  const serve = ['redis-server', '--port', `${port}`, '--bind', '127.0.0.1', '--appendonly', 'yes', '--dir', scratch];
  const redis = lacking ? undefined : await startServer(serve, port);
  const env = { BLOCKHAUL_REDIS: `redis://127.0.0.1:${port}`, BLOCKHAUL_QUEUE: '' };
  let queues = 0;
  const work = shellQuoted([...BLOCKHAUL, 'queue', 'work', '-q', '-d', '.', '--until-empty', '--limit-rate', '5M']);
  const entrants = [1, 4].map((workers): Entrant => ({
    name: `${OURS}, ${workers} worker${workers > 1 ? 's' : ''}`,
    command: ['sh', '-c', `${`${work} & `.repeat(workers)} wait`],
    env,
    missing: lacking,
    prepare: () => {
      env.BLOCKHAUL_QUEUE = `run${++queues}`;
      runStep([...BLOCKHAUL, 'queue', 'add', '-i', list], env);
    },
  }));
  const standings = await contest(entrants, { ...bench, verify: (dir) => sameFolder(site.pathOf(folder), dir) });
  await redis?.stop();
  const value = secondsOf(standings, entrants[0]!.name) / secondsOf(standings, entrants[1]!.name);
  return {
    title: 'A queue of 1,000 files of 256 KiB, each worker capped at 5 MiB/s',
    standings,
    targets: [{ what: 'speed of four workers against one', value, unit: '×', atLeast: 3.5 }],
  };
};
