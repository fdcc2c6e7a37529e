import fs from 'node:fs';
import path from 'node:path';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { CLI, runCli } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

it.each([
  [['status'], 'Say where Redis is'],
  [['status', '--redis', 'hush'], 'redis://[:PASSWORD@]HOST'],
  [['add'], 'Give a list'],
])('answers queue %j with advice', async (args, text) => {
  const { code, stderr } = await runCli(['queue', ...args], { cwd: tempDir() });
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(text) });
  expect(stderr).not.toContain('hush');
});

it('says what to install where the optional packages are missing', async () => {
  const project = path.resolve(import.meta.dirname, '../..');
  const copy = tempDir();
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(project, name), path.join(copy, name), { recursive: true });
  fs.mkdirSync(path.join(copy, 'node_modules'));
  for (const name of fs.readdirSync(path.join(project, 'node_modules'))) {
    if (name === 'bullmq' || name === 'ioredis') continue;
    fs.symlinkSync(path.join(project, 'node_modules', name), path.join(copy, 'node_modules', name));
  }
  const { port } = await startOrigin(() => {});
  const args = [
    path.join(copy, path.relative(project, CLI)),
    'queue',
    'status',
    '--redis',
    `redis://127.0.0.1:${port}`,
  ];
  await expect(promisify(execFile)(process.execPath, args, { env: {} })).rejects.toMatchObject({
    code: 2,
    stderr: expect.stringContaining('npm install bullmq@6 ioredis@6'),
  });
});
