import fs from 'node:fs';
import type { ServerResponse } from 'node:http';
import path from 'node:path';
import { downloadFile, listFiles } from '@huggingface/hub';
import { describe, expect, it } from 'vitest';
import { secondsUntilQuota } from '../../src/sources/hf/hub.js';
import { runCli } from '../support/cli.js';
import { MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { COMMIT, startHub, type HubSetup } from '../support/mock-hub.js';
import { sendBytes, serve } from '../support/mock-s3.js';
import { AWKWARD_NAMES, bodiesFor, expectTree, under } from '../support/trees.js';

const FILES: Record<string, Buffer> = {
  ...bodiesFor(['config.json', 'sub/a b.txt']),
  'sub/w.bin': randomBytes(2 * MiB),
};

async function setUp(setup: HubSetup = {}, files = FILES) {
  const hub = await startHub(files, setup);
  const cwd = tempDir();
  const run = (args: string[], env = {}) => runCli(args, { cwd, env: { ...hub.env, ...env } });
  const get = (url: string, env = {}) => run(['get', '-d', 'out', url], env);
  const resolved = () => hub.seen.hub.map(({ url }) => url!).filter((url) => url.includes('/resolve/'));
  return { ...hub, cwd, out: path.join(cwd, 'out'), run, get, resolved };
}

it('has a stand-in that the official client takes for the Hub', async () => {
  const { base: hubUrl } = await startHub(FILES, { repo: 'datasets/me/set', revision: 'refs/pr/1' });
  const at = { hubUrl, repo: 'datasets/me/set', revision: 'refs/pr/1' };
  const found: Record<string, string> = {};
  for await (const { type, path: name, lfs } of listFiles({ ...at, recursive: true })) {
    if (type !== 'file') continue;
    found[name] = sha256(Buffer.from(await (await downloadFile({ ...at, path: name }))!.arrayBuffer()));
    expect(lfs?.oid ?? found[name]).toBe(found[name]);
  }
  expect(found).toEqual(Object.fromEntries(Object.entries(FILES).map(([name, body]) => [name, sha256(body)])));
  expect(await downloadFile({ ...at, path: 'none' })).toBeNull();
});

describe('hf://', () => {
  it('fetches a model at one commit, and no file a second time', async () => {
    const files = { ...FILES, ...bodiesFor(AWKWARD_NAMES), empty: Buffer.alloc(0) };
    const hub = await setUp({}, files);
    for (let run = 0; run < 2; run++) expect(await hub.get('hf://me/model')).toMatchObject({ code: 0 });
    expectTree(hub.out, under('model/', files));
    expect(hub.resolved().map((url) => url.split('/')[4])).toEqual(Object.keys(files).map(() => COMMIT));
  });

  it.each([
    ['datasets/me/set', 'refs/pr/7', 'refs/pr/7'],
    ['spaces/me/app', 'feature/x', 'feature%2Fx'],
  ])('fetches a folder and a file of %s@%s', async (repo, revision, written) => {
    const hub = await setUp({ repo, revision });
    expect((await hub.get(`hf://${repo}@${written}/sub`)).code).toBe(0);
    expectTree(hub.out, { 'sub/a b.txt': FILES['sub/a b.txt'], 'sub/w.bin': FILES['sub/w.bin'] });
    expect((await hub.run(['get', `hf://${repo}@${written}/sub/a b.txt`, '-o', '-'])).bytes).toEqual(
      FILES['sub/a b.txt'],
    );
    expect((await hub.run(['ls', `hf://${repo}@${written}`])).stdout.match(/\S+$/gm)).toEqual(['sub/', 'config.json']);
  });

  it.each([
    ['config.json', undefined],
    ['sub/w.bin', undefined],
    ['sub/w.bin', 'hush'],
  ])('keeps no damaged %s (token: %s)', async (name, token) => {
    const hub = await setUp({ token, damaged: { [name]: randomBytes(FILES[name].length, 99) } });
    expect((await hub.get(`hf://me/model/${name}`, { HF_TOKEN: 'hush' })).code).toBe(5);
    expectTree(hub.out, {});
  });

  it("gives a range, which is not held against the whole file's hash", async () => {
    const hub = await setUp();
    expect((await hub.run(['get', 'hf://me/model/sub/w.bin', '--range', '10-19', '-o', '-'])).bytes).toEqual(
      FILES['sub/w.bin'].subarray(10, 20),
    );
    expect((await hub.run(['get', 'hf://me/model/sub/w.bin', '--range', '10-19', '-d', 'out'])).code).toBe(0);
    expectTree(hub.out, { 'w.bin': FILES['sub/w.bin'].subarray(10, 20) });
  });

  it('explains a gated repository, and keeps the token from the CDN', async () => {
    const hub = await setUp({ token: 'hush' });
    const stderr = expect.stringContaining(`Accept its terms at ${hub.base}/me/model, and set HF_TOKEN`);
    expect(await hub.get('hf://me/model/sub/w.bin')).toMatchObject({ code: 3, stderr });
    fs.mkdirSync(path.join(hub.cwd, '.cache/huggingface'), { recursive: true });
    fs.writeFileSync(path.join(hub.cwd, '.cache/huggingface/token'), 'hush\r\n');
    expect((await hub.get('hf://me/model')).code).toBe(0);
    expect(new Set(hub.seen.cdn.map(({ headers }) => headers.authorization))).toEqual(new Set([undefined]));
  });

  it.each([
    ['hf://me/other', 3, 'does not exist, or is private'],
    ['hf://me/model@v9', 3, 'no such branch'],
    ['hf://me/model/none', 3, 'not in the repository'],
    ['hf://datasets/model', 2, 'OWNER/NAME'],
  ])('explains %s', async (url, code, text) => {
    expect(await (await setUp()).get(url)).toMatchObject({ code, stderr: expect.stringContaining(text) });
  });

  it.each(['/tree/', '/resolve/'])('waits out the rate limit on %s', async (part) => {
    const times: number[] = [];
    const hub = await setUp(
      {
        fault: ({ url }, response) =>
          url!.includes(part) &&
          times.push(Date.now()) === 1 &&
          !!response.writeHead(429, { ratelimit: '"api";r=0;t=1' }).end(),
      },
      bodiesFor(['config.json']),
    );
    expect((await hub.get('hf://me/model')).code).toBe(0);
    expect(times[1] - times[0]).toBeGreaterThan(950);
  });

  it('follows a rename, and asks no other host for a page', async () => {
    let strays = 0;
    const other = await serve((_, response) => response.end(`[${++strays}]`));
    const hub = await setUp({
      fault({ url }, response) {
        if (url!.includes('/old/'))
          return !!response.writeHead(307, { location: url!.replace('/old/', '/model/') }).end();
        const setHeader = response.setHeader.bind(response);
        response.setHeader = (name, value) =>
          setHeader(name, name === 'link' ? String(value).replace(hub.base, other) : value);
        return false;
      },
    });
    expect((await hub.get('hf://me/old')).code).toBe(0);
    expectTree(hub.out, under('old/', FILES));
    expect(strays).toBe(0);
  });

  it('fails alone a path that would leave the target', async () => {
    const hub = await setUp({}, { ...FILES, '../up': Buffer.from('x') });
    expect((await hub.get('hf://me/model')).code).toBe(1);
    expectTree(hub.cwd, under('out/model/', FILES));
  });
});

describe('the Hub', () => {
  const refusing = (status: number, headers: Record<string, string>) => ({
    fault: (_: unknown, response: ServerResponse) => !!response.writeHead(status, headers).end(),
  });

  it.each(['config.json', 'sub/w.bin'])('lists nothing for the one file %s, and verifies it', async (name) => {
    const hub = await setUp();
    expect((await hub.get(`hf://me/model/${name}`)).code).toBe(0);
    expect(hub.resolved()).toHaveLength(hub.seen.hub.length);
    const spoilt = await setUp({ damaged: { [name]: Buffer.alloc(FILES[name]!.length) } });
    expect((await spoilt.get(`hf://me/model/${name}`)).code).toBe(5);
  });

  it('keeps the hash of a file across a redirect to its own origin', async () => {
    const body = FILES['sub/w.bin']!;
    const fault: HubSetup['fault'] = (request, response) => {
      if (request.url === '/store') return !!sendBytes(request, response, Buffer.alloc(body.length));
      const headers = { location: '/store', 'x-linked-etag': `"${sha256(body)}"` };
      return request.url!.includes('/resolve/') && !!response.writeHead(302, headers).end();
    };
    const hub = await setUp({ token: 'masks', fault }, { 'w.bin': body });
    expect((await hub.get('hf://me/model')).code).toBe(5);
  });

  it.each([
    [
      401,
      { 'x-error-message': 'Invalid credentials: hf_old' },
      /token in HF_TOKEN.*expired \("Invalid credentials: \*\*\*"\)/,
    ],
    [403, { 'x-error-message': 'Enable it in your fine-grained token settings.' }, /fine-grained.*settings\/tokens/],
    [
      403,
      { 'x-error-code': 'GatedRepo', 'x-error-message': 'Your request awaits a review.' },
      /gated \("Your request awaits/,
    ],
    [202, { 'x-amzn-waf-action': 'challenge' }, /only a browser/],
  ])('has its refusal %i explained', async (status, headers, message) => {
    const result = await (
      await setUp(refusing(status, headers))
    ).get('hf://me/model/config.json', { HF_TOKEN: 'hf_old' });
    expect(result).toMatchObject({ code: 3, stderr: expect.stringMatching(message) });
  });

  it('is asked as its variables say', async () => {
    const hub = await setUp();
    expect([(await hub.get('hf://me/model', { HF_HUB_OFFLINE: 'Yes' })).code, hub.seen.hub]).toEqual([2, []]);
    await hub.get('hf://me/model', { HF_TOKEN: 'hf_old', HF_HUB_DISABLE_IMPLICIT_TOKEN: '1', HF_HUB_OFFLINE: '0' });
    expect(new Set(hub.seen.hub.map(({ headers }) => headers.authorization))).toEqual(new Set([undefined]));
  });

  it('is waited for only where a quota is used up', () => {
    const headers = ['"api";r=499;t=280', '"api";r=0;t=7', '"a";r=10;t=280, "b"; t=3; r=0', undefined];
    expect(headers.map((each) => secondsUntilQuota(each))).toEqual([undefined, 7, 3, undefined]);
  });

  it('has kernels, and buckets that are refused', async () => {
    const hub = await setUp({ repo: 'kernels/me/fast' });
    expect((await hub.get('hf://kernels/me/fast')).code).toBe(0);
    expect(await hub.get('hf://buckets/me/data')).toMatchObject({ code: 2, stderr: expect.stringContaining('bucket') });
  });
});
