import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

const MODULE = new URL('../../dist/src/common/compiler-threads.js', import.meta.url);
const PROGRAM = `
  import fs from 'node:fs';
  import os from 'node:os';
  import { Worker } from 'node:worker_threads';
  import { lowerCompilerPriority } from '${MODULE.href}';
  const threads = () => fs.readdirSync('/proc/self/task').map(Number);
  const before = threads();
  const worker = new Worker('setInterval(() => {}, 1000)', { eval: true, execArgv: [] });
  await new Promise((resolve) => worker.once('online', resolve));
  lowerCompilerPriority();
  lowerCompilerPriority();
  const describe = (id) => ({
    nice: os.getPriority(id),
    isMain: id === process.pid,
    isLate: !before.includes(id),
    name: fs.readFileSync('/proc/self/task/' + id + '/comm', 'latin1').trim(),
  });
  console.log(JSON.stringify(threads().map(describe)));
  process.exit();
`;

test.runIf(process.platform === 'linux').each([0, 15])("only V8's threads give way, from a niceness of %i", (by) => {
  const output = execFileSync('nice', ['-n', String(by), process.execPath, '--input-type=module', '-e', PROGRAM]);
  const threads = JSON.parse(String(output));
  const own = threads.find(({ isMain }) => isMain).nice;
  const lowered = threads.filter(({ nice }) => nice !== own);
  expect(lowered.map(({ nice }) => nice)).toEqual(Array(5).fill(Math.min(own + 10, 19)));
  expect(lowered.filter(({ isMain, isLate }) => isMain || isLate)).toEqual([]);
  // Only newer versions of Node name their threads.
  expect(lowered.filter(({ name }) => !/^node$|V8Worker|DelayedTask/.test(name))).toEqual([]);
});
