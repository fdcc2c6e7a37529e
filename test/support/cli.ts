import { spawn } from 'node:child_process';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

export const CLI = path.resolve(import.meta.dirname, '../../dist/bin/blockhaul.cjs');

interface CliOptions {
  cwd: string;
  env?: Record<string, string>;
  input?: string | Buffer;
  /** A command that runs the rest, such as `['prlimit', '--fsize=1000']`. */
  prefix?: string[];
}

/** Starts the built command line, with none of this machine's proxies or passwords. */
export function startCli(args: string[], { cwd, env, input, prefix = [] }: CliOptions) {
  const [program, ...rest] = [...prefix, process.execPath, CLI, ...args];
  const child = spawn(program, rest, { cwd, env: { PATH: process.env.PATH, HOME: cwd, LANG: 'C.UTF-8', ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const chunks: Buffer[] = [];
  let stderr = '';
  child.stdout.on('data', (chunk) => chunks.push(chunk));
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
  child.stdin.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  const output = () => ({ bytes: Buffer.concat(chunks), stdout: Buffer.concat(chunks).toString(), stderr });
  const done = new Promise<ReturnType<typeof output> & { code: number | null }>((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, ...output() }));
  });
  return { child, done, output };
}

export const runCli = (args: string[], options: CliOptions) => startCli(args, { input: '', ...options }).done;

export async function until(condition: () => unknown, limitMs = 30_000) {
  const deadline = Date.now() + limitMs;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`never happened: ${condition.toString()}`);
    await sleep(5);
  }
}
