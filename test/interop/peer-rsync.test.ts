import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, it } from 'vitest';
import { tempDir } from '../support/files.js';
import { makeFriends, snapshot, writeTree } from '../support/peers.js';

const SYSTEM_FOLDERS = ['/usr/share/doc', '/usr/share/zoneinfo', '/usr/share/perl'].filter((each) =>
  fs.existsSync(each),
);

it("a copy of the system's files matches rsync's, at first and after changes", async () => {
  const [share, pulled, pushed, reference] = [tempDir(), tempDir(), tempDir(), tempDir()];
  const tree = writeTree(path.join(share, 'tree'), {});
  execFileSync('cp', ['-a', ...SYSTEM_FOLDERS, tree]);
  const { alice, bob } = await makeFriends();
  await bob.befriend(alice, (await alice.serve(['--share', share, '--inbox', pushed, '--overwrite'])).port);
  const syncAndCompare = async () => {
    const flags = ['--overwrite', '--delete', '--links', 'keep', '-q'];
    execFileSync('rsync', ['-a', '--links', '--delete', '--modify-window=-1', tree, reference]);
    expect(await bob.run(['get', 'peer://alice/tree', '-d', pulled, ...flags])).toMatchObject({ code: 0, stderr: '' });
    expect(await bob.run(['send', 'alice', tree, ...flags])).toMatchObject({ code: 0, stderr: '' });
    const expected = snapshot(reference);
    expect(snapshot(pulled)).toEqual(expected);
    expect(snapshot(pushed)).toEqual(expected);
    return Object.keys(expected);
  };
  const paths = (await syncAndCompare()).slice(1).map((name) => path.join(share, name));
  expect(paths.length).toBeGreaterThan(500);

  const changes = [
    (at: string) => fs.rmSync(at, { recursive: true }),
    (at: string) => fs.renameSync(at, `${at}.renamed`),
    (at: string) => (fs.rmSync(at, { recursive: true }), fs.symlinkSync('/nowhere', at)),
    (at: string) => (fs.rmSync(at, { recursive: true }), writeTree(at, { inside: 'new' })),
    (at: string) => (fs.rmSync(at, { recursive: true }), fs.writeFileSync(at, 'new')),
    (at: string) => fs.lstatSync(at).isFile() && fs.appendFileSync(at, 'edited'),
    (at: string) => !fs.lstatSync(at).isSymbolicLink() && fs.chmodSync(at, 0o750),
    (at: string) => fs.lutimesSync(at, 1e9, 1e9),
  ];
  // From the inside out, so that no change goes through a link that another has made.
  const chosen = paths.filter((_, index) => index % 17 === 5).reverse();
  for (const [index, at] of chosen.entries())
    if (fs.lstatSync(at, { throwIfNoEntry: false })) changes[index % changes.length](at);
  await syncAndCompare();
}, 600_000);
