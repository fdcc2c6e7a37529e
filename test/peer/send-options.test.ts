import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import type { PushOffer } from '../../src/peer/index.js';
import { filesIn, tempDir } from '../support/files.js';
import { makeNodes, snapshot, writeTree } from '../support/peers.js';

async function setUp(files: Record<string, string>, inboxFiles: Record<string, string> = {}, overwrite = true) {
  const [source, inbox] = [writeTree(tempDir(), files), writeTree(tempDir(), inboxFiles)];
  return { ...(await makeNodes({ inbox, overwrite })), source, inbox, tree: path.join(source, 't') };
}

describe('a push', () => {
  const files = { 't/a.csv': 'a', 't/b.tmp': 'b', 't/sub/c.csv': 'c', 't/none/d.txt': 'd' };

  it('takes filters, and deletes only inside what it sends', async () => {
    const { client, bob, source, inbox, tree } = await setUp(files, { beside: '', 't/gone': 'xyz', 't/mine.tmp': '' });
    const before = snapshot(inbox);
    const rehearsal = await bob.run(['send', 'alice', 't', '--delete', '--dry-run', '--exclude', '*.tmp', 'none'], {
      cwd: source,
    });
    expect(rehearsal.stdout.trim().split('\n').sort()).toEqual([
      'delete t/gone',
      'send   t/a.csv',
      'send   t/sub/c.csv',
    ]);
    expect(rehearsal.stderr).toBe('Dry run: would send 2 files (2 B), delete 1 file (3 B).\n');
    expect(snapshot(inbox)).toEqual(before);
    await client.push('alice', [tree], { delete: true, exclude: ['*.tmp', 'none'] });
    expect(filesIn(inbox)).toEqual(['beside', 't/a.csv', 't/mine.tmp', 't/sub/c.csv']);
    await client.push('alice', [tree], { as: 'csv', include: ['sub/*.csv'] });
    expect(Object.keys(snapshot(path.join(inbox, 'csv')))).toEqual(['sub', 'sub/c.csv']);
  });

  it('deletes nothing unless the receiver allows overwriting', async () => {
    const { client, inbox, tree } = await setUp(files, { 't/gone': '' }, false);
    await expect(client.push('alice', [tree], { delete: true })).rejects.toThrow(/serve --overwrite/);
    expect(filesIn(inbox)).toEqual(['t/gone']);
  });

  it('goes to the place that is named, but not out of the inbox or through a link', async () => {
    const { client, inbox, tree } = await setUp({ 't/a': 'a', 't/b': 'b' }, { 'x/beside': '' }, false);
    const [a, b, outside] = [`${tree}/a`, `${tree}/b`, tempDir()];
    await client.push('alice', [tree], { as: 'x/y/z' });
    await client.push('alice', [a], { as: 'folder/' });
    await client.push('alice', [a, b], { as: 'both' });
    expect(filesIn(inbox)).toEqual(['both/a', 'both/b', 'folder/a', 'x/beside', 'x/y/z/a', 'x/y/z/b']);
    for (const as of ['../a', '/a', ''])
      await expect(client.push('alice', [a], { as })).rejects.toMatchObject({ code: 'INVALID_INPUT' });
    fs.symlinkSync(outside, path.join(inbox, 'link'));
    expect((await client.push('alice', [a], { as: 'link/a' })).failures).toHaveLength(1);
    expect(filesIn(outside)).toEqual([]);
  });

  it('reads standard input under a name', async () => {
    const { bob, inbox } = await setUp({});
    expect((await bob.run(['send', 'alice', '-', '--as', 'logs/today'], { input: 'piped' })).code).toBe(0);
    expect(fs.readFileSync(path.join(inbox, 'logs/today'), 'utf8')).toBe('piped');
    expect(await bob.run(['send', 'alice', '-'])).toMatchObject({ code: 2, stderr: expect.stringContaining('--as') });
  });

  it('sees by content what size and time hide', async () => {
    const { client, inbox, tree } = await setUp({ 't/v': 'v2' }, { 't/v': 'v1' });
    for (const root of [tree, `${inbox}/t`]) fs.utimesSync(`${root}/v`, 1e9, 1e9);
    expect(await client.push('alice', [tree], { overwrite: true })).toMatchObject({ skipped: 1 });
    expect(await client.push('alice', [tree], { overwrite: true, compare: 'content' })).toMatchObject({ done: 1 });
    expect(fs.readFileSync(`${inbox}/t/v`, 'utf8')).toBe('v2');
  });

  it('makes absolute links only where the application allows it', async () => {
    const [source, decision, offers] = [
      writeTree(tempDir(), { a: '' }),
      { dir: tempDir(), keepLinks: false },
      [] as PushOffer[],
    ];
    fs.symlinkSync('/nowhere', path.join(source, 'link'));
    const { client } = await makeNodes({ acceptPush: (_, offer) => (offers.push(offer), decision) });
    const push = () => client.push('alice', [source], { links: 'keep', as: 'top/t' });
    await expect(push()).rejects.toThrow(/allows no "--links keep"/);
    decision.keepLinks = true;
    await push();
    expect(fs.readlinkSync(`${decision.dir}/top/t/link`)).toBe('/nowhere');
    expect(offers[0]).toEqual({ names: ['top'], overwrite: false, keepLinks: true });
  });
});
