import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { until } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { freePorts } from './servers.js';

/** A real redis-server on a free loopback port, which writes down every command before it answers. */
export async function startRedis(...settings: string[]) {
  const [port] = await freePorts(1);
  const durable = ['--appendonly', 'yes', '--appendfsync', 'no', '--save', ''];
  const dir = tempDir();
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, ...durable, ...settings];
  let server: ChildProcess;
  const start = async () => {
    server = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
    await once(server, 'spawn');
    let log = '';
    server.stdout!.on('data', (text) => (log += text));
    await until(() => log.includes('Ready to accept') || server.exitCode !== null);
    if (server.exitCode !== null) throw new Error(log);
  };
  const kill = async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
  };
  await start();
  onTestFinished(kill);
  return { url: `redis://127.0.0.1:${port}`, port, dir, start, kill };
}
