import { execFile, execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from '../support/cli.js';
import { filesIn, tempDir } from '../support/files.js';
import { writeOddTree } from '../support/odd-tree.js';
import { makeFriends, snapshot, writeTree } from '../support/peers.js';

const RELEASE = '7bb0020';
const ROOT = path.resolve(import.meta.dirname, '../..');
const parent = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-release-'));
const built = path.join(parent, 'release');
/** Node and today's command line follow a prefix. This one runs the release in their place. */
const prefix = ['sh', '-c', 'node=$1; shift 2; exec "$node" "$0" "$@"', path.join(built, 'dist/bin/blockhaul.cjs')];

beforeAll(async () => {
  const run = promisify(execFile);
  const archive = execFileSync('git', ['archive', '--prefix=release/', RELEASE], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '-C', parent], { input: archive });
  fs.symlinkSync(path.join(ROOT, 'node_modules'), path.join(built, 'node_modules'));
  // What the project no longer uses is found one folder further up.
  const { packages } = JSON.parse(fs.readFileSync(path.join(built, 'package-lock.json'), 'utf8'));
  const lacking = Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies })
    .filter((name) => !fs.existsSync(path.join(ROOT, 'node_modules', name)))
    .map((name) => `${name}@${packages[`node_modules/${name}`].version}`);
  const flags = ['--prefix', parent, '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund'];
  if (lacking.length > 0) await run('npm', ['install', ...flags, ...lacking], { cwd: parent });
  await run(process.execPath, ['scripts/build.mjs'], { cwd: built });
}, 300_000);
afterAll(() => fs.rmSync(parent, { recursive: true, force: true }));

describe('the first release', () => {
  it.each([
    ['serves', { prefix }, {}],
    ['calls', {}, { prefix }],
  ])(
    '%s in pulls, pushes, updates and chat',
    async (_, atServer, atClient) => {
      const { alice, bob } = await makeFriends();
      const [share, inbox, dir] = [tempDir(), tempDir(), tempDir()];
      writeOddTree(path.join(share, 'tree'));
      const server = await alice.serve(['--share', share, '--inbox', inbox, '--overwrite', '--ticket'], atServer);
      await bob.befriend(alice, server.port);
      for (const _round of ['first', 'update']) {
        const pull = await bob.run(['get', 'peer://alice/tree', '-d', dir, '--overwrite'], atClient);
        const push = await bob.run(['send', 'alice', path.join(share, 'tree'), '--overwrite'], atClient);
        expect([pull, push]).toMatchObject([{ code: 0 }, { code: 0 }]);
        expect([snapshot(dir), snapshot(inbox)]).toEqual([snapshot(share), snapshot(share)]);
        fs.appendFileSync(path.join(share, 'tree/deep/er/large'), 'more');
      }
      const ticket = server.output().stdout.trim();
      expect((await bob.run(['get', `${ticket}tree/bin/run`, '-o', '-'], atClient)).stdout).toBe('#!/bin/sh');
      expect((await bob.run(['chat', 'alice'], { ...atClient, input: 'hello\n' })).code).toBe(0);
      await until(() => server.output().stdout.includes('bob: hello'));
    },
    120_000,
  );

  it('is named as too old for what it would get wrong, and takes the rest', async () => {
    const { alice, bob } = await makeFriends();
    const [share, inbox] = [writeTree(tempDir(), { 't/a': 'a', 't/b.tmp': 'b' }), tempDir()];
    await bob.befriend(alice, (await alice.serve(['--share', share, '--inbox', inbox], { prefix })).port);
    const [node, tree] = [await bob.node(), path.join(share, 't')];
    for (const options of [
      { dryRun: true },
      { delete: true },
      { as: 'x/y' },
      { links: 'keep' },
      { compare: 'content' },
    ] as const) {
      await expect(node.push('alice', [tree], options)).rejects.toThrow(
        /alice runs a Blockhaul that is too old for --/,
      );
    }
    for (const options of [{ compare: 'content' }, { links: 'follow' }] as const) {
      await expect(node.get('peer://alice/t', { dir: tempDir(), ...options })).rejects.toThrow(/too old for --/);
    }
    await node.push('alice', [tree], { as: 'other', exclude: ['*.tmp'] });
    expect(filesIn(inbox)).toEqual(['other/a']);
  });
});
