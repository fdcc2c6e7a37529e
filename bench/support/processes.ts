import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';

/** No proxy, and no certificates that would slow down Node's start. */
export const CLEAN_ENV = { PATH: `${process.env.PATH}:/usr/sbin`, LANG: 'C.UTF-8' };
/** The command line and the library, below the folder of a build. */
export const BUILD_FILES = ['dist/bin/blockhaul.cjs', 'dist/esm/index.js'] as const;
const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const BLOCKHAUL = [process.execPath, path.join(ROOT, BUILD_FILES[0])];
export const LIBRARY = path.join(ROOT, BUILD_FILES[1]);

/** The same command with the build in `folder`. A word may be a whole shell script. */
export function withBuild(command: readonly string[], folder: string): string[] {
  return command.map((word) =>
    BUILD_FILES.reduce((text, file) => text.replaceAll(path.join(ROOT, file), () => path.join(folder, file)), word),
  );
}

export function program(name: string): string[] {
  return [process.execPath, fileURLToPath(new URL(`../programs/${name}.js`, import.meta.url))];
}

export function shellQuoted(command: readonly string[]): string {
  return command.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(' ');
}

export function isInstalled(name: string): boolean {
  return spawnSync('sh', ['-c', `command -v ${name}`], { env: CLEAN_ENV }).status === 0;
}

/** Runs a set-up step and returns its output. */
export function runStep([file, ...args]: readonly string[], env: object = {}): string {
  const { status, stdout, stderr } = spawnSync(file!, args, { env: { ...CLEAN_ENV, ...env }, encoding: 'utf8' });
  if (status !== 0)
    throw new Error(`${path.basename(file!)} ${args.slice(0, 3).join(' ')} failed: ${stderr || stdout}`);
  return stdout.trim();
}

export interface Measurement {
  seconds: number;
  cpuSeconds: number;
  peakMiB: number;
  stdout: string;
}

/** Times a whole process and its children. CPU time and peak memory come from GNU time. */
export async function measure(
  command: readonly string[],
  cwd: string,
  env: object = {},
  mostSeconds: number = 600,
): Promise<Measurement> {
  const usageFile = `${cwd}.usage`;
  const beganAt = performance.now();
  const child = spawn('timeout', [`${mostSeconds}`, 'time', '-f', '%U %S %M', '-o', usageFile, ...command], {
    cwd,
    env: { ...CLEAN_ENV, HOME: path.dirname(cwd), ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let stdout = '';
  let stderr = '';
  child.stdout.on('data', (chunk: Buffer) => (stdout += chunk.toString()));
  child.stderr.on('data', (chunk: Buffer) => (stderr += chunk.toString()));
  const [code] = (await once(child, 'close')) as [number | null];
  const seconds = (performance.now() - beganAt) / 1000;
  if (code !== 0)
    throw new Error(
      `exit ${code}: ${stripVTControlCharacters(stderr || stdout)
        .trim()
        .split('\n')
        .at(-1)}`,
    );
  const [user = NaN, system = NaN, peakKiB = NaN] = fs.readFileSync(usageFile, 'utf8').split(' ').map(Number);
  return { seconds, cpuSeconds: user + system, peakMiB: peakKiB / 1024, stdout };
}

export async function freePort(): Promise<number> {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as net.AddressInfo;
  await once(server.close(), 'close');
  return port;
}

const servers = new Set<ChildProcess>();
process.on('exit', () => servers.forEach((server) => server.kill()));

export interface Server {
  stop(): Promise<void>;
}

/** Starts a server and waits until its loopback port answers. */
export async function startServer([file, ...args]: readonly string[], port: number, env: object = {}): Promise<Server> {
  const child = spawn(file!, args, { env: { ...CLEAN_ENV, ...env }, stdio: 'ignore' });
  const exited = once(child, 'exit');
  servers.add(child);
  for (let tries = 0; ; tries++) {
    const socket = net.connect(port, '127.0.0.1');
    const isUp = await once(socket, 'connect').then(Boolean, () => false);
    socket.destroy();
    if (isUp) break;
    if (tries === 200 || child.exitCode !== null) throw new Error(`${file} ${args[0]} did not start`);
    await sleep(50);
  }
  return {
    stop: async () => {
      child.kill();
      await exited;
      servers.delete(child);
    },
  };
}
