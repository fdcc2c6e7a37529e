import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { expectFailure, expectWhole, interrupted, MODES, SMALL } from '../faults/support.js';
import { filesIn, MiB, randomBytes } from '../support/files.js';
import { startApache } from './servers.js';

const BODY = randomBytes(20 * MiB + 1);

describe.each(['http', 'https'] as const)('over %s', (scheme) => {
  async function serve(directives = '', modules: string[] = []) {
    const apache = await startApache(directives, modules);
    // Apache gives a file a weak ETag for its first second, and a strong one after.
    const file = apache.put('file.bin', BODY);
    return { ...apache, file, base: apache.bases[scheme], url: `${apache.bases[scheme]}/file.bin` };
  }

  test.each(MODES)('to a %s, with few requests a connection and compression on offer', async (mode) => {
    const { url, ca, log } = await serve('MaxKeepAliveRequests 1\nSetOutputFilter DEFLATE', ['deflate']);
    const { warnings } = await expectWhole(url, BODY, { ca, mode, retries: 0, limitRate: 16 * MiB });
    expect([warnings, log().split('206 /').length > 3]).toEqual([[], true]);
  });

  test('an empty file', async () => {
    const { base, ca, put } = await serve();
    put('empty', '');
    await expectWhole(`${base}/empty`, Buffer.alloc(0), { ca });
  });

  test('a download resumes by Last-Modified alone, and the file gets that time', async () => {
    const { url, ca, file } = await serve('FileETag None');
    fs.utimesSync(file, 1e9, 1e9);
    const { resumedBytes, path } = await expectWhole(url, BODY, { ca, dir: await interrupted(url, { ca }) });
    expect([resumedBytes > 0, fs.statSync(path).mtimeMs]).toEqual([true, 1e12]);
  });

  test('with ranges turned off', async () => {
    const { url, ca } = await serve('MaxRanges none');
    await expectWhole(url, BODY, { ca });
  });

  test('a password, a redirect and a name', async () => {
    const { base, ca, put } = await serve(
      `Redirect /latest /caf%C3%A9.bin
      <Files "*.bin">
        AuthType Basic
        AuthName files
        AuthUserFile users
        Require valid-user
      </Files>`,
      ['alias', 'auth_basic', 'authn_core', 'authn_file', 'authz_user'],
    );
    put('café.bin', SMALL);
    put('users', `ann:{SHA}${createHash('sha1').update('s@cret').digest('base64')}\n`);
    await expectFailure(`${base}/latest`, 'REFUSED', { ca });
    const { dir } = await expectWhole(`${base.replace('//', '//ann:s%40cret@')}/latest`, SMALL, { ca });
    expect(filesIn(dir)).toEqual(['café.bin']);
  });
});
