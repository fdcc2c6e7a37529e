import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { startCeph, type Ceph } from '../../bench/support/ceph.js';
import { runCli, startCli, until } from '../support/cli.js';
import { MiB, randomBytes, tempDir } from '../support/files.js';
import { AWKWARD_NAMES, bodiesFor, expectTree, under } from '../support/trees.js';

const LARGE = randomBytes(12 * MiB);
const TREE = {
  ...bodiesFor([...AWKWARD_NAMES, 'tab\tand\u0001', ' edges ', 'back\\slash']),
  empty: Buffer.alloc(0),
  large: LARGE,
};
const MANY = bodiesFor(Array.from({ length: 1010 }, (_, at) => `f${at}`));

let home: string;
let ceph: Ceph;

beforeAll(async () => {
  home = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-ceph-'));
  ceph = await startCeph(home);
  await ceph.put('store');
  const odd = bodiesFor(['fine', '../up', 'd/../f', 'a', 'a/b']);
  const objects = Object.entries({ ...under('a tree+/', TREE), ...under('many/', MANY), ...under('odd/', odd) });
  while (objects.length > 0)
    await Promise.all(objects.splice(0, 8).map(([key, body]) => ceph.put(`store/${key}`, body)));
  await ceph.put('store/a tree+/hollow/');
  await ceph.put('store/public', LARGE, { 'x-amz-acl': 'public-read' });
}, 180_000);

afterAll(async () => {
  await ceph?.stop();
  fs.rmSync(home, { recursive: true });
});

function setUp(more = {}) {
  const options = { cwd: tempDir(), env: { ...ceph.env, ...more } };
  const get = (...args: string[]) => runCli(['get', '-d', 'out', ...args], options);
  return { options, get, out: path.join(options.cwd, 'out') };
}

it('fetches a tree of awkward names, and then only lists it', async () => {
  const { get, out, options } = setUp();
  expect(await get('s3://store/a tree+')).toMatchObject({ code: 0 });
  expectTree(out, under('a tree+/', TREE));
  expect(fs.statSync(path.join(out, 'a tree+/hollow')).isDirectory()).toBe(true);
  expect((await get('s3://store/a tree+/', '--trace', 'trace')).code).toBe(0);
  expect(fs.readFileSync(path.join(options.cwd, 'trace'), 'utf8').match(/"kind":"\w+"/g)).toEqual(['"kind":"lookup"']);
});

it('follows a listing over its pages', async () => {
  const { get, out } = setUp();
  expect((await get('s3://store/many/')).code).toBe(0);
  expectTree(out, under('many/', MANY));
});

it('fails alone the keys that no folder can hold, and fetches each by its name', async () => {
  const { get, out, options } = setUp();
  expect((await get('s3://store/odd')).code).toBe(1);
  expect(fs.readdirSync(out, { recursive: true }).map(String).sort()).toEqual(['odd', 'odd/a', 'odd/a/b', 'odd/fine']);
  expect((await runCli(['get', 's3://store/odd/d/../f', '-o', '-'], options)).bytes).toEqual(randomBytes(102, 2));
});

it('resumes an object', async () => {
  const { get, out, options } = setUp();
  const first = startCli(['get', '-d', 'out', 's3://store/public', '--limit-rate', '3M', '--json'], options);
  await until(() => /"bytes":[3-9]\d{6}/.test(first.output().stdout));
  first.child.kill('SIGINT');
  await first.done;
  expect((await get('s3://store/public', '--json')).stdout).toMatch(/"resumedBytes":[1-9]/);
  expectTree(out, { public: LARGE });
});

it('reads a public object unsigned, and says why not a private one', async () => {
  const { get, out } = setUp();
  expect((await get('s3://store/public', '--no-sign-request')).code).toBe(0);
  expectTree(out, { public: LARGE });
  expect(await get('s3://store/odd/fine', '--no-sign-request')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('give credentials'),
  });
});

it('corrects a clock that is an hour off', async () => {
  const { get, options } = setUp({ NODE_OPTIONS: '--require ./clock.cjs' });
  fs.writeFileSync(path.join(options.cwd, 'clock.cjs'), 'const { now } = Date; Date.now = () => now() - 3_600_000;');
  expect(await get('s3://store/odd/fine', '--retries', '0')).toMatchObject({ code: 0 });
});

it.each([
  ['s3://store/many', { AWS_SECRET_ACCESS_KEY: 'wrong' }, 'secret access key'],
  ['s3://store/many', { AWS_ACCESS_KEY_ID: 'wrong' }, 'access key id'],
  ['s3://nowhere/a', {}, 'no such bucket'],
  ['s3://store/man', {}, 'neither an object nor a prefix'],
])('explains %s with %j', async (url, env, cause) => {
  expect(await setUp(env).get(url)).toMatchObject({ code: 3, stderr: expect.stringContaining(cause) });
});
