import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { expectFailure, expectWhole, interrupted, MODES, newEngine, OTHER } from '../faults/support.js';
import { runCli, until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { startNginx } from './servers.js';

const BODY = randomBytes(20 * MiB + 1);

test('2 GiB arrive byte for byte over HTTP and over HTTPS', { timeout: 600_000 }, async () => {
  const { put, bases, caFile } = await startNginx();
  const source = put('big.bin', '');
  for (let seed = 0; seed < 64; seed++) fs.appendFileSync(source, randomBytes(32 * MiB, seed));
  for (const base of Object.values(bases)) {
    const cwd = tempDir();
    expect(await runCli(['get', `${base}/big.bin`, '--cacert', caFile], { cwd })).toMatchObject({ code: 0 });
    expect(filesIn(cwd)).toEqual(['big.bin']);
    expect(spawnSync('cmp', [source, path.join(cwd, 'big.bin')]).status).toBe(0);
    fs.rmSync(path.join(cwd, 'big.bin'));
  }
});

describe.each(['http', 'https'] as const)('over %s', (scheme) => {
  async function serve(directives = '', body = BODY) {
    const nginx = await startNginx(directives);
    const file = nginx.put('file.bin', body);
    const count = (status: number) => nginx.log().split(`${status} /`).length - 1;
    return { ...nginx, file, count, url: `${nginx.bases[scheme]}/file.bin` };
  }

  test.each(MODES)('to a %s, with two requests a connection', async (mode) => {
    const { url, ca, count } = await serve('keepalive_requests 2;');
    await expectWhole(url, BODY, { ca, mode, retries: 0, limitRate: 16 * MiB });
    expect(count(206)).toBeGreaterThan(2);
  });

  test('an empty file, and a missing one', async () => {
    const { url, ca } = await serve('', Buffer.alloc(0));
    await expectWhole(url, Buffer.alloc(0), { ca });
    await expectFailure(`${url}.gone`, 'NOT_FOUND', { ca });
  });

  test('a stopped download resumes, unless the file was replaced', async () => {
    const { url, ca, put, file } = await serve();
    const [same, replaced] = [await interrupted(url, { ca }), await interrupted(url, { ca })];
    expect((await expectWhole(url, BODY, { ca, dir: same })).resumedBytes).toBeGreaterThan(0);
    const newer = randomBytes(BODY.length, 2);
    put('file.bin', newer);
    fs.utimesSync(file, 1e9, 1e9);
    await expectWhole(url, newer, { ca, dir: replaced });
  });

  test('with ranges turned off', async () => {
    const { url, ca, count } = await serve('max_ranges 0;');
    await expectWhole(url, BODY, { ca });
    expect(count(206)).toBe(0);
  });

  test('gzip is not asked for, and is stored as sent where it comes anyway', async () => {
    const { url, ca, put } = await serve('gzip on; gzip_types *; location /file.bin.js { gzip_static always; }');
    const zipped = gzipSync(OTHER);
    put('file.bin.js.gz', zipped);
    await expectWhole(url, BODY, { ca });
    await expectWhole(`${url}.js`, zipped, { ca });
  });

  test('a filter that makes the length unknown', async () => {
    const { url, ca } = await serve('sub_filter_types *; sub_filter "never in the file" "";');
    await expectWhole(url, BODY, { ca });
  });

  test.each([503, 429])('limit_conn with %i', async (status) => {
    const { url, ca, count } = await serve(
      `limit_conn ports 2; limit_conn_status ${status}; limit_rate 1m; sendfile off;`,
      OTHER,
    );
    await expectWhole(url, OTHER, { ca, connections: 8, blockSize: MiB / 2 });
    expect(count(status)).toBeLessThan(30);
  });

  test('a secure link that expires is signed again', async () => {
    const { url, ca, count } = await serve(`
      secure_link $arg_md5,$arg_expires; secure_link_md5 "$secure_link_expires$uri key";
      if ($secure_link = "") { return 403; } if ($secure_link = "0") { return 410; }`);
    let expires = 0;
    const signer = await startOrigin(({ refuse }) => {
      expires = Math.ceil(Date.now() / 1000);
      const md5 = createHash('md5').update(`${expires}/file.bin key`).digest('base64url');
      refuse(302, { location: `${url}?md5=${md5}&expires=${expires}` });
    });
    const dir = tempDir();
    const transfer = newEngine({ ca, limitRate: 14 * MiB }).download(signer.url, { dir });
    // A connection that is open outlasts its link. The pause makes sure of a request after the expiry.
    transfer.once('blockDone', () => transfer.pause());
    await until(() => transfer.state === 'paused' && Date.now() / 1000 > expires + 1);
    transfer.resume();
    expectFile((await transfer.done).path, BODY);
    expect(filesIn(dir)).toHaveLength(1);
    await until(() => count(410) > 0);
    expect(count(403)).toBe(0);
  });
});
