import { describe, expect, test } from 'vitest';
import { KiB, MiB, randomBytes, sha256 } from '../support/files.js';
import { NEWER, startSplittingOrigin } from '../support/origin.js';
import { BODY, expectBytes, expectFailure, expectWhole, interrupted, MODES, NO_VALIDATORS, OTHER } from './support.js';

const CHANGES = {
  'both validators': [{}, NEWER, OTHER],
  'only the ETag': [{}, { etag: '"two"' }, OTHER],
  'only a weak ETag': [{ etag: 'W/"one"' }, { etag: 'W/"two"' }, OTHER],
  'only Last-Modified': [{ etag: null }, { ...NEWER, etag: null }, OTHER],
  'Last-Modified, under one ETag': [{}, { ...NEWER, etag: '"one"' }, OTHER],
  'only the size': [{}, {}, OTHER.subarray(5)],
  'the size, to less than was fetched': [{}, NEWER, OTHER.subarray(0, 1000)],
  'validators that vanish': [{}, NO_VALIDATORS, OTHER],
  'nothing but the bytes': [NO_VALIDATORS, NO_VALIDATORS, OTHER],
} as const;

describe.each(Object.entries(CHANGES))('a change shown by %s', (_, [before, after, newer]) => {
  const startChanging = () =>
    startSplittingOrigin(({ send, stats }) =>
      stats.requests === 1 ? send(BODY, { headers: before }) : send(newer, { headers: after }),
    );

  test('starts a file again, and says so', async () => {
    const { warnings } = await expectWhole((await startChanging()).url, newer);
    expect(warnings).toEqual([expect.stringContaining('changed during the download')]);
  });

  test('ends a stream with an error', async () => {
    const { url } = await startSplittingOrigin(({ send, stats }) =>
      stats.requests === 1 ? send(BODY, { headers: before }) : setTimeout(send, 20, newer, { headers: after }),
    );
    await expectFailure(url, 'SOURCE_CHANGED', { mode: 'stream', connections: 1 });
  });

  test('is seen between two runs', async () => {
    let hasChanged = false;
    const { url } = await startSplittingOrigin(({ send }) =>
      hasChanged ? send(newer, { headers: after }) : send(BODY, { headers: before }),
    );
    const dir = await interrupted(url);
    hasChanged = true;
    await expectWhole(url, newer, { dir });
  });
});

describe.each(MODES)('to a %s', (mode) => {
  test('answers with another ETag are not written, and are no change while the first appears', async () => {
    const { url } = await startSplittingOrigin(({ send, stats }) =>
      stats.requests % 4 === 1 ? send(BODY) : send(OTHER, { headers: { etag: `"node-${stats.requests % 4}"` } }),
    );
    expect((await expectWhole(url, BODY, { mode, connections: 16 })).warnings).toEqual([]);
  });

  test('an ETag that is new in every answer ends in one stream', async () => {
    const { url } = await startSplittingOrigin(({ send, stats }) =>
      send(BODY, { headers: { etag: `"${stats.requests}"` } }),
    );
    await expectWhole(url, BODY, { mode });
  });

  test('a file without validators is fetched in ranges', async () => {
    const { url } = await startSplittingOrigin(({ send }) => send(BODY, { headers: NO_VALIDATORS }));
    expect((await expectWhole(url, BODY, { mode })).warnings).toEqual([]);
  });

  test('a maintenance page with its own validators is never taken for the new version', async () => {
    const headers = { ...NEWER, 'content-type': 'text/html' };
    const { url } = await startSplittingOrigin(({ send, stats }) =>
      stats.requests === 1 ? send(BODY) : send(Buffer.from('<h1>Back soon</h1>'), { headers }),
    );
    const { message } = await expectFailure(url, 'PROTOCOL', { mode, retries: 1 });
    expect(message).toContain('a web page instead of the file');
  });
});

test('a stream whose file was only touched is finished', async () => {
  const { url } = await startSplittingOrigin(({ send, stats }) =>
    send(BODY, stats.requests === 1 ? {} : { headers: NEWER }),
  );
  await expectWhole(url, BODY, { mode: 'stream', connections: 1 });
});

test('a stream passes on no byte with another validator', async () => {
  const { url } = await startSplittingOrigin(({ send, stats }) =>
    stats.requests === 1 ? send(BODY) : send(OTHER, { headers: NEWER }),
  );
  const { bytes } = await expectFailure(url, 'SOURCE_CHANGED', { mode: 'stream', connections: 1 });
  expectBytes(bytes, BODY.subarray(0, 256 * KiB));
});

test('a file that never stops changing is given up after a few starts', async () => {
  const { url, stats } = await startSplittingOrigin(({ send }) =>
    send(randomBytes(2 * MiB + stats.requests, stats.requests), { cutAt: MiB }),
  );
  await expectFailure(url, 'SOURCE_CHANGED', { connections: 1 });
  expect(stats.requests).toBeLessThan(30);
});

test('no request depends on If-Range', async () => {
  const { url } = await startSplittingOrigin(({ request, send, refuse }) =>
    Object.keys(request.headers).some((name) => name.startsWith('if-')) ? refuse(412) : send(BODY),
  );
  expect((await expectWhole(url, BODY, { dir: await interrupted(url) })).resumedBytes).toBeGreaterThan(0);
});

describe('a later run', () => {
  test('resumes though another node answers first', async () => {
    let otherNodeAt = -1;
    const { url, stats } = await startSplittingOrigin(({ send }) =>
      stats.requests === otherNodeAt ? send(OTHER, { headers: { etag: '"two"' } }) : send(BODY),
    );
    const dir = await interrupted(url);
    otherNodeAt = stats.requests + 1;
    expect((await expectWhole(url, BODY, { dir })).resumedBytes).toBeGreaterThan(0);
  });

  test('resumes without validators where a checksum is given', async () => {
    const checksum = `sha256=${sha256(BODY)}`;
    const { url } = await startSplittingOrigin(({ send }) => send(BODY, { headers: NO_VALIDATORS }));
    const dir = await interrupted(url, { checksum });
    expect((await expectWhole(url, BODY, { dir, checksum })).resumedBytes).toBeGreaterThan(0);
  });

  test.each(['text/html', 'application/json'])('keeps its blocks while the server sends a %s notice', async (type) => {
    let isDown = false;
    const { url } = await startSplittingOrigin(({ send, response }) =>
      isDown ? response.writeHead(200, { 'content-type': type }).end('<closed>') : send(BODY),
    );
    const dir = await interrupted(url);
    isDown = true;
    await expectFailure(url, 'PROTOCOL', { dir, retries: 1 });
    isDown = false;
    expect((await expectWhole(url, BODY, { dir })).resumedBytes).toBeGreaterThan(0);
  });

  test('does not let a mirror with the new version finish the old one', async () => {
    let hasChanged = false;
    const { url } = await startSplittingOrigin(({ send }) =>
      hasChanged ? send(OTHER, { headers: { etag: '"two"' } }) : send(BODY),
    );
    const mirror = await startSplittingOrigin(({ send }) => send(OTHER));
    const dir = await interrupted(url);
    hasChanged = true;
    await expectWhole(url, OTHER, { dir, mirrors: [mirror.url] });
  });
});
