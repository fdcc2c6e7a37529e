import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { until } from './cli.js';

/** A network namespace that lasts as long as the process that holds it, and has no way out. */
async function makeNamespace(launcher: string[]) {
  const [program, ...args] = [...launcher, 'sh', '-c', 'echo ready; exec cat'];
  const holder = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  onTestFinished(() => void holder.kill('SIGKILL'));
  await Promise.race([
    once(holder.stdout, 'data'),
    once(holder, 'exit').then(() => Promise.reject(new Error('cannot make a network namespace'))),
  ]);
  const prefix = ['nsenter', '--target', String(holder.pid), '--user', '--preserve-credentials', '--net'];
  const run = (command: string, input?: string) => {
    const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
    return execFileSync(prefix[0], [...prefix.slice(1), ...command.split(' ')], { input, env }).toString();
  };
  run('ip link set lo up');
  return { pid: holder.pid, prefix, run };
}

/** Two machines on one cable, at 10.77.0.1 and 10.77.0.2, with no default route. */
export async function makeNetwork() {
  const one = await makeNamespace(['unshare', '--user', '--map-root-user', '--net']);
  const two = await makeNamespace([...one.prefix, 'unshare', '--net']);
  one.run(`ip link add cable type veth peer name cable netns ${two.pid}`);
  for (const [index, machine] of [one, two].entries()) {
    machine.run(`ip address add 10.77.0.${index + 1}/24 dev cable`);
    machine.run('ip link set cable up');
  }
  // The kernel may take a second to report a link as running.
  await until(() => [one, two].every((machine) => machine.run('ip -brief link show cable').includes(' UP ')));
  return [one, two] as const;
}
