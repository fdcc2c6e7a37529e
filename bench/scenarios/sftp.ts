import path from 'node:path';
import { GiB } from '../../src/common/units.js';
import { contest, type Standing } from '../support/contest.js';
import { OUT } from '../support/downloaders.js';
import { speedAgainst, type Bench, type Scenario } from '../support/scenario.js';
import { withRelay } from '../support/site.js';
import { startSshd, type Sshd } from '../support/ssh.js';
import { sameFile, sameFolder } from '../support/verify.js';
import { MANY } from './small-files.js';

/** `sftp` takes a quarter of an hour for all the files, so it gets one in this many. */
const SAMPLE = 20;

async function withSshd<T>(
  { scratch }: Bench,
  roundTripMs: number,
  use: (sshd: Sshd, port: number) => Promise<T>,
): Promise<T> {
  const sshd = await startSshd(scratch);
  const isNear = roundTripMs === 0 || sshd.port === 0;
  const using = isNear
    ? use(sshd, sshd.port)
    : withRelay({ targetPort: sshd.port, roundTripMs }, (at) => use(sshd, at));
  return using.finally(() => sshd.stop());
}

function oneFile(bench: Bench, roundTripMs: number): Promise<Standing[]> {
  const file = bench.site.pathOf(bench.site.file(bench.scaled(GiB)));
  const verify = (dir: string): void => sameFile(file, path.join(dir, OUT));
  return withSshd(bench, roundTripMs, ({ blockhaul, sftp, rclone }, port) => {
    const entrants = [blockhaul, sftp, rclone].map((client) => client(file, OUT, port));
    return contest(entrants, { ...bench, verify, isLarge: true });
  });
}

export const sftpNear: Scenario = async (bench) => {
  const standings = await oneFile(bench, 0);
  return { title: '1 GiB over SFTP', standings, targets: [speedAgainst(standings, /^(sftp|rclone)/, 0.91)] };
};

export const sftpFar: Scenario = async (bench) => {
  const standings = await oneFile(bench, 50);
  const targets = [speedAgainst(standings, /^(sftp|rclone)/), speedAgainst(standings, 'sftp', 2)];
  return { title: '1 GiB over SFTP, 50 ms round trip', standings, targets };
};

export const sftpFolder: Scenario = async (bench) => {
  const { site, scaled } = bench;
  const [all, few] = [MANY, MANY / SAMPLE].map((count) => site.pathOf(site.folder(scaled(count)))) as [string, string];
  const holds = (folder: string) => (dir: string) => sameFolder(folder, path.join(dir, 'copy'));
  const name = `sftp, only one file in ${SAMPLE}`;
  const standings = await withSshd(bench, 50, ({ blockhaul, sftp, rclone }, port) => {
    const parallel = rclone(all, 'copy', port);
    const entrants = [
      blockhaul(all, 'copy', port),
      { ...parallel, name: 'rclone, 64 at once', command: [...parallel.command, '--transfers', '64'] },
      { ...sftp(few, 'copy', port), name, verify: holds(few) },
    ];
    return contest(entrants, { ...bench, verify: holds(all) });
  });
  const targets = [speedAgainst(standings, /^rclone/), speedAgainst(standings, name, 2)];
  return { title: '5,000 files over SFTP, 50 ms round trip', standings, targets };
};
