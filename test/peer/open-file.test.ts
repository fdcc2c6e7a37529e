import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openDirectly } from '../../src/peer/serve/open-file.js';
import { plainPathOf } from '../../src/peer/serve/share.js';
import { tempDir } from '../support/files.js';
import { writeTree } from '../support/peers.js';

const onLinux = test.runIf(process.platform === 'linux');

function read(file: string) {
  const fd = openDirectly(file);
  if (fd === undefined) return undefined;
  const text = fs.readFileSync(fd, 'utf8');
  fs.closeSync(fd);
  return text;
}

onLinux('a folder that becomes a link leads nowhere else, at once or later', async () => {
  const root = writeTree(fs.realpathSync(tempDir()), { 'share/d/a': 'shared', 'outside/a': 'secret' });
  const file = path.join(root, 'share/d/a');
  expect(read(file)).toBe('shared');
  fs.renameSync(path.join(root, 'share/d'), path.join(root, 'share/moved'));
  fs.symlinkSync('../outside', path.join(root, 'share/d'));
  expect(read(file)).toBe('shared');
  await nextTurn();
  expect(read(file)).toBeUndefined();
});

onLinux('no link is followed, whichever name of the path it is', () => {
  const root = writeTree(fs.realpathSync(tempDir()), { 'real/d/a': 'secret' });
  fs.symlinkSync('real', path.join(root, 'above'));
  fs.symlinkSync('real/d/a', path.join(root, 'last'));
  expect(['real/d/a', 'above/d/a', 'last'].map((name) => read(path.join(root, name)))).toEqual([
    'secret',
    undefined,
    undefined,
  ]);
});

onLinux('no folder stays open', async () => {
  const root = writeTree(fs.realpathSync(tempDir()), { 'd/a': 'a', 'e/a': 'a' });
  const targetOf = (fd: string) => fs.existsSync(`/proc/self/fd/${fd}`) && fs.readlinkSync(`/proc/self/fd/${fd}`);
  const open = () =>
    fs
      .readdirSync('/proc/self/fd')
      .map(targetOf)
      .filter((target) => String(target).startsWith(root));
  for (const name of ['d/a', 'e/a', 'd/gone']) read(path.join(root, name));
  expect(open()).toEqual([path.join(root, 'd')]);
  await nextTurn();
  expect(open()).toEqual([]);
});

test('a file beside a secret is not opened directly, since a disk may ignore case', () => {
  const share = { folder: '/share', secrets: ['/share/home/identity.pem'] };
  const ids = ['home/identity.pem', 'home/IDENTITY.PEM', 'a', 'home/below/a', 'homework/a'];
  expect(ids.map((id) => plainPathOf(share, id))).toEqual([
    undefined,
    undefined,
    '/share/a',
    '/share/home/below/a',
    '/share/homework/a',
  ]);
});
