import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../src/common/units.js';
import { peekAtMap } from '../../src/store/map-file.js';
import { savedExtents } from '../../src/store/map-format.js';
import { sidecarOf } from '../../src/store/sidecars.js';
import { BLOCKHAUL, CLEAN_ENV } from '../support/processes.js';

export interface Trial {
  url: string;
  file: string;
  size: number;
  blockSize: number;
  partsDirs: string[];
  home: string;
  random: () => number;
}

/** The bytes that the file's block map claims. */
export function claimedBytes(file: string): number {
  const saved = peekAtMap(sidecarOf(file, 'map'));
  if (typeof saved !== 'object') return 0;
  return savedExtents(saved).reduce((bytes, [start, end]) => bytes + end - start, 0);
}

/** Runs the command line until `isTime` says so, and sends it a signal. Returns how it ended. */
async function runCli(
  trial: Trial,
  prefix: string[],
  extra: string[],
  isTime: () => boolean,
  by: NodeJS.Signals = 'SIGKILL',
): Promise<unknown> {
  const { url, file, blockSize, partsDirs, home } = trial;
  const parts = partsDirs.flatMap((dir) => ['--parts-dir', dir]);
  const get = ['get', url, '-q', '-o', file, '--timeout', '1', '--block-size', `${blockSize}`, ...parts, ...extra];
  const [program, ...args] = [...prefix, ...BLOCKHAUL, ...get];
  const child = spawn(program!, args, { env: { ...CLEAN_ENV, BLOCKHAUL_HOME: home }, stdio: 'ignore' });
  const exited = once(child, 'exit');
  while (child.exitCode === null && child.signalCode === null && !isTime()) await sleep(2);
  child.kill(by);
  const [code, signal] = (await exited) as [number | null, string | null];
  return signal ?? code;
}

async function killMidway(trial: Trial): Promise<boolean> {
  const mark = trial.random() * trial.size;
  // Slow enough that the map is saved a few times.
  const limit = ['--limit-rate', `${3 * trial.size}`];
  return (await runCli(trial, [], limit, () => claimedBytes(trial.file) > mark)) === 'SIGKILL';
}

function damage({ file, random }: Trial): void {
  const victim = sidecarOf(file, random() < 0.5 ? 'map' : 'part');
  if (!fs.existsSync(victim)) return;
  const offset = Math.floor(random() * fs.statSync(victim).size);
  const how = random();
  if (how < 0.1) return fs.rmSync(victim);
  if (how < 0.4) return fs.truncateSync(victim, offset);
  const fd = fs.openSync(victim, 'r+');
  fs.writeSync(fd, Buffer.alloc(1 + Math.floor(random() * 64), Math.floor(random() * 256)), 0, undefined, offset);
  fs.closeSync(fd);
}

/** Each leaves the file unfinished in its own way, and returns whether the fault struck before the run was over. */
export const FAULTS: Readonly<Record<string, (trial: Trial) => Promise<boolean>>> = {
  kill: killMidway,
  'kill during the merge': async (trial) => {
    // With block files, only the merge writes to the part file.
    trial.partsDirs = [path.join(path.dirname(trial.file), 'parts')];
    const part = sidecarOf(trial.file, 'part');
    const isMerging = (): boolean => Boolean(fs.statSync(part, { throwIfNoEntry: false })?.size);
    return (await runCli(trial, [], [], isMerging)) === 'SIGKILL' && !fs.existsSync(trial.file);
  },
  'signal within a block': async (trial) => {
    trial.blockSize = 32 * MiB;
    await runCli(trial, [], ['--limit-rate', `${trial.size}`], () => claimedBytes(trial.file) > 0, 'SIGINT');
    return claimedBytes(trial.file) > 0;
  },
  'damaged state': async (trial) => {
    const wasKilled = await killMidway(trial);
    damage(trial);
    return wasKilled;
  },
  'full disk': async (trial) => {
    // A limit on file size fails a write as a full disk does, and needs no mount.
    const limit = `ulimit -f ${Math.floor((trial.random() * trial.size) / 512)} && exec "$@"`;
    const exit = await runCli(trial, ['sh', '-c', limit, 'sh'], [], () => false);
    if (exit !== 6 && exit !== 0) throw new Error(`a full disk gave exit ${String(exit)}`);
    return exit === 6;
  },
};
