import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../src/common/units.js';
import { COARSEST_TICK_MS } from '../../src/peer/serve/crc-notes.js';
import { contest, OURS } from '../support/contest.js';
import { blockhaul, missing, OUT, rclone } from '../support/downloaders.js';
import { befriend, servePeer } from '../support/peers.js';
import { BLOCKHAUL, freePort, runStep, shellQuoted, startServer } from '../support/processes.js';
import { peakOf, secondsOf, speedAgainst, type Bench, type Result, type Scenario } from '../support/scenario.js';
import { FIRST_FILE, withRelay } from '../support/site.js';
import { startSshd } from '../support/ssh.js';
import { sameFile, sameFolder } from '../support/verify.js';
import { fetchLarge, LARGE } from './large-file.js';
import { MANY } from './small-files.js';

/** A new date keeps the server from reusing the CRCs of the run before. It reads a file that has just changed twice. */
async function makeUnknown(file: string): Promise<void> {
  fs.utimesSync(file, new Date(), new Date());
  await sleep(COARSEST_TICK_MS);
}

export const peerLarge: Scenario = async (bench) => {
  const { site, scratch } = bench;
  const name = site.file(bench.scaled(LARGE));
  const [peer, sshd, port] = [await servePeer(site), await startSshd(scratch), await freePort()];
  const serve = [
    'rclone',
    'serve',
    'http',
    site.root,
    '--addr',
    `127.0.0.1:${port}`,
    '--cert',
    site.certificate,
    '--key',
    site.key,
  ];
  const rcloneServer = missing('rclone') ? undefined : await startServer(serve, port);
  const standings = await fetchLarge(bench, [
    {
      ...blockhaul(`peer://server/${name}`),
      env: { BLOCKHAUL_HOME: befriend(peer, peer.port) },
      prepare: () => makeUnknown(site.pathOf(name)),
    },
    sshd.rsync(site.pathOf(name), OUT, sshd.port),
    ...[2, 4].map((streams) => rclone(`https://127.0.0.1:${port}/${name}`, site.certificate, streams)),
  ]);
  for (const server of [peer, sshd, rcloneServer]) await server?.stop();
  const targets = [speedAgainst(standings, /^rsync/, 1.3), speedAgainst(standings, /^rclone/, 1.3)];
  return { title: '2 GiB between peers', standings, targets };
};

export const peerFolder: Scenario = async (bench) => {
  const { site, scratch } = bench;
  const folder = site.folder(bench.scaled(MANY));
  const [peer, sshd] = [await servePeer(site), await startSshd(scratch)];
  const standings = await withRelay({ targetPort: peer.port, roundTripMs: 50 }, (peerPort) =>
    withRelay({ targetPort: sshd.port || peer.port, roundTripMs: 50 }, (sshPort) => {
      const ours = {
        name: OURS,
        command: [...BLOCKHAUL, 'get', `peer://server/${folder}`],
        env: { BLOCKHAUL_HOME: befriend(peer, peerPort) },
      };
      const verify = (dir: string): void => sameFolder(site.pathOf(folder), path.join(dir, folder));
      return contest([ours, sshd.rsync(site.pathOf(folder), '.', sshPort)], { ...bench, verify });
    }),
  );
  await Promise.all([peer.stop(), sshd.stop()]);
  const value = secondsOf(standings) / standings[1]!.seconds;
  return {
    title: '5,000 files between peers, 50 ms round trip',
    standings,
    targets: [{ what: 'time against rsync', value, unit: '×', atMost: 1.5 }],
  };
};

const SMALL_FILES = { count: 50_000, size: 4096 };

/** Both use loopback. With `isSecondRun`, the files are there already. */
async function smallFilesOnLoopback(bench: Bench, title: string, isSecondRun: boolean): Promise<Result> {
  const { site, scratch } = bench;
  const folder = site.folder(bench.scaled(SMALL_FILES.count), SMALL_FILES.size);
  const [peer, sshd] = [await servePeer(site), await startSshd(scratch)];
  const copy = fs.mkdtempSync(path.join(scratch, 'copy-'));
  if (isSecondRun) runStep(['cp', '-a', site.pathOf(folder), copy]);
  const target = isSecondRun ? copy : '.';
  const ours = {
    name: OURS,
    command: [...BLOCKHAUL, 'get', `peer://server/${folder}`, '-d', target],
    env: { BLOCKHAUL_HOME: befriend(peer, peer.port) },
  };
  const verify = (dir: string): void => sameFolder(site.pathOf(folder), path.resolve(dir, target, folder));
  // One file is left to fetch, or a program that does nothing would pass.
  const prepare = (): void => fs.rmSync(path.join(copy, folder, FIRST_FILE), { force: true });
  const entrants = [ours, sshd.rsync(site.pathOf(folder), target, sshd.port)].map((each) => ({ ...each, prepare }));
  const standings = await contest(entrants, { ...bench, verify });
  await Promise.all([peer.stop(), sshd.stop()]);
  runStep(['rm', '-rf', copy]);
  return { title, standings, targets: [speedAgainst(standings, /^rsync/, isSecondRun ? 0.67 : 1)] };
}

export const peerSmallFiles: Scenario = (bench) =>
  smallFilesOnLoopback(bench, '50,000 small files between peers', false);

export const peerSecondRun: Scenario = (bench) =>
  smallFilesOnLoopback(bench, 'A second run over 50,000 files between peers', true);

export const peerCrowd: Scenario = async (bench) => {
  const { site } = bench;
  const clients = Array.from({ length: bench.scaled(100) }, (_, index) => `${index}.bin`);
  const name = site.file(8 * MiB);
  const peer = await servePeer(site);
  const script = `${clients.map((out) => `${shellQuoted([...BLOCKHAUL, 'get', '-q', `peer://server/${name}`, '-o', out])} &`).join(' ')} wait`;
  const crowd = { name: OURS, command: ['sh', '-c', script], env: { BLOCKHAUL_HOME: befriend(peer, peer.port) } };
  const verify = (dir: string): void => clients.forEach((out) => sameFile(site.pathOf(name), path.join(dir, out)));
  const standings = await contest([crowd], { ...bench, verify, isLarge: true });
  await peer.stop();
  const value = (100 * standings[0]!.runs.length) / bench.runs;
  return {
    title: '100 client processes at once, 8 MiB each',
    standings,
    targets: [{ what: 'runs in which every client has the right bytes', value, unit: '%', atLeast: 100 }],
  };
};

/** One run, since it makes many files. */
export const peerMemory: Scenario = async (bench) => {
  const { site } = bench;
  const folder = site.folder(bench.scaled(200_000), 100);
  const peer = await servePeer(site);
  const ours = {
    name: OURS,
    command: [...BLOCKHAUL, 'get', `peer://server/${folder}`],
    env: { BLOCKHAUL_HOME: befriend(peer, peer.port) },
  };
  const verify = (dir: string): void => sameFolder(site.pathOf(folder), path.join(dir, folder));
  const standings = await contest([ours], { ...bench, runs: 1, verify });
  await peer.stop();
  return {
    title: '200,000 files between peers',
    standings,
    targets: [{ what: "the receiver's peak memory", value: peakOf(standings), unit: ' MiB', atMost: 200 }],
  };
};
