import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { randomBytes } from '../support/files.js';
import type { S3Call } from '../support/mock-s3.js';
import { bodiesFor, expectTree } from '../support/trees.js';
import { setUp } from './s3-support.js';

const BODY = randomBytes(5000);

const scopeOf = ({ request }: S3Call) => /Credential=([^,]*)/.exec(request.headers.authorization ?? '')?.[1] ?? '';

describe.each(['listing', 'object'])('a refused %s', (what) => {
  async function expectMended(fault: (call: S3Call) => unknown, ...args: string[]) {
    const files = bodiesFor(['a', 'b', 'c', 'd']);
    const s3 = await setUp(files, (call) => (what === 'listing' || call.key !== '') && fault(call));
    expect(await s3.get('s3://bucket', ...args)).toMatchObject({ code: 0 });
    expectTree(s3.out, files);
  }

  it.each([
    [301, '', { 'x-amz-bucket-region': 'eu-west-2' }],
    [307, '', { 'x-amz-bucket-region': 'eu-west-2' }],
    [400, '<Region>eu-west-2</Region>', {}],
  ])('finds its region from a %i', (status, more, headers) =>
    expectMended(
      (call) => !scopeOf(call).includes('/eu-west-2/') && call.refuse(status, 'Elsewhere', more, headers),
      '--retries',
      '0',
    ),
  );

  it("is signed again with the store's time", () =>
    expectMended(
      ({ request, refuse }) =>
        !String(request.headers['x-amz-date']).startsWith('20400101T12') &&
        refuse(403, 'RequestTimeTooSkewed', '', { date: 'Sun, 01 Jan 2040 12:00:00 GMT' }),
      '--retries',
      '0',
    ));

  it.each([
    [503, 'SlowDown'],
    [400, 'RequestTimeout'],
  ])('is tried again after %i %s', (status, code) => {
    let left = 3;
    return expectMended(({ refuse }) => left-- > 0 && refuse(status, code));
  });
});

describe('credentials', () => {
  const profile = (token: string) =>
    `\ufeff[work]\r\naws_access_key_id = "id"\r\naws_secret_access_key=hush\r\naws_session_token = ${token}\r\n`;

  it('come from a profile, and are read again when they expire', async () => {
    const s3 = await setUp({ f: BODY }, ({ key, request, refuse }) => {
      if (key === '' || request.headers['x-amz-security-token'] === 'hush-new') return false;
      s3.put('.aws/credentials', profile('hush-new'));
      return refuse(400, 'ExpiredToken');
    });
    s3.put('.aws/credentials', profile('hush-old'));
    s3.put(
      '.aws/config',
      `[profile work]\nregion = ap-south-1 # near\nservices = own\n[services own]\ns3 =\n  endpoint_url = ${s3.base}\n`,
    );
    // Should the profile's endpoint be missed, the request would go to this proxy and no further.
    const env = { AWS_EC2_METADATA_DISABLED: 'true', AWS_PROFILE: 'work', https_proxy: s3.base };
    expect((await s3.run(['get', 's3://bucket/f', '--retries', '0', '--trace', 'trace'], env)).code).toBe(0);
    expect(scopeOf(s3.calls[0])).toMatch(/^id\/\d+\/ap-south-1\/s3/);
    expect(fs.readFileSync(path.join(s3.cwd, 'trace'), 'utf8')).not.toContain('hush');
  });

  it('that stay expired fail at once', async () => {
    const s3 = await setUp({}, ({ refuse }) => refuse(400, 'ExpiredToken'));
    expect(await s3.get('s3://bucket/f')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('Get new credentials'),
    });
    expect(s3.calls).toHaveLength(1);
  });

  it('are asked for, unless the bucket is public', async () => {
    const s3 = await setUp({ f: BODY });
    expect(await s3.run(['get', 's3://bucket/f'], s3.anonymous)).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('--no-sign-request'),
    });
    const headers = ['-H', 'X-Amz-Request-Payer: requester', '-H', 'Authorization: for the web'];
    expect((await s3.run(['get', 's3://bucket/f', '--no-sign-request', ...headers])).code).toBe(0);
    expect(s3.calls.map(({ request: { headers: sent } }) => [sent.authorization, sent['x-amz-request-payer']])).toEqual(
      Array(2).fill([undefined, 'requester']),
    );
  });

  it("come from the SDK's provider where that is installed", async () => {
    const s3 = await setUp(
      { f: BODY },
      (call) => scopeOf(call).startsWith('first/') && call.refuse(400, 'ExpiredToken'),
    );
    s3.put('.aws/config', '[default]\nsso_session = work\n');
    expect((await s3.run(['get', 's3://bucket/f'], s3.anonymous)).stderr).toMatch(/uses sso_session.*npm install/);
    s3.put(
      'modules/@aws-sdk/credential-provider-node/index.js',
      `exports.defaultProvider = () => async ({ forceRefresh }) => ({ accessKeyId: forceRefresh ? 'second' : 'first', secretAccessKey: 's' });`,
    );
    expect(
      (await s3.run(['get', 's3://bucket/f'], { ...s3.anonymous, NODE_PATH: path.join(s3.cwd, 'modules') })).code,
    ).toBe(0);
    expect(scopeOf(s3.calls.at(-1)!)).toMatch(/^second/);
  });
});
