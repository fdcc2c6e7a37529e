import fs from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import type { TraceEntry } from '../../src/index.js';
import { expectStraysToGo, fetchFolder, newEngine, snapshot, writeAwkwardTree } from '../folders/support.js';
import { runCli, until } from '../support/cli.js';
import { expectFile, filesIn, MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { startPyftpdlib, startVsftpd } from './folder-servers.js';
import { startMicrosocks } from './servers.js';

const BODY = randomBytes(12 * MiB + 1);

async function withFile<Server extends { dir: string; base: string; ca?: string }>(starting: Promise<Server>) {
  const server = await starting;
  fs.writeFileSync(`${server.dir}/file.bin`, BODY);
  fs.utimesSync(`${server.dir}/file.bin`, 1e9, 1e9);
  return { ...server, ca: server.ca, url: `${server.base}/file.bin` };
}

const SERVERS: [string, () => Promise<{ dir: string; base: string; ca?: string }>, string[]][] = [
  ['vsftpd', () => startVsftpd('none'), ['caf\udce9', 'trail ']],
  ['vsftpd with TLS', () => startVsftpd('explicit'), []],
  ['pyftpdlib', () => startPyftpdlib(), ['trail ']],
];

describe.each(SERVERS)('%s', (_, start, moreNames) => {
  test('a tree of awkward names arrives whole, and a second run asks for no file', async () => {
    const { dir, base, ca } = await start();
    const count = writeAwkwardTree(`${dir}/my pub`, ['.hidden', 'back\\slash', ...moreNames]);
    const first = await fetchFolder(`${base}/my%20pub`, { ca });
    expect(first).toMatchObject({ failures: [], fetched: count });
    expect(snapshot(`${first.dir}/my pub`)).toEqual(snapshot(`${dir}/my pub`));
    const trace: TraceEntry[] = [];
    const second = await fetchFolder(
      `${base}/my%20pub/`,
      { ca, onTrace: (entry) => trace.push(entry) },
      { dir: first.dir },
    );
    expect({ ...second, trace }).toMatchObject({ failures: [], skipped: count, trace: [] });
    await expectStraysToGo(`${base}/my%20pub`, `${first.dir}/my pub`, { ca });
    expect(filesIn((await fetchFolder(`${base}/my%20pub/page.html`, { ca })).dir)).toEqual(['page.html']);
  });

  test('a file comes in parallel spans, within the rate limit, and resumes', async () => {
    const { url, ca } = await withFile(start());
    const dir = tempDir();
    const slow = newEngine({ ca, limitRate: 2 * MiB }).download(url, { dir, blockSize: MiB / 16 });
    await until(() => slow.progress.bytes > 2 * MiB && slow.progress.connections > 1);
    await slow.cancel();
    const beganAt = performance.now();
    const { path, resumedBytes } = await newEngine({ ca, retries: 0, limitRate: 16 * MiB }).download(url, { dir }).done;
    expect(performance.now() - beganAt).toBeGreaterThan(((BODY.length - resumedBytes) / (16 * MiB)) * 700);
    expect([resumedBytes > 0, fs.statSync(path).mtimeMs]).toEqual([true, 1e12]);
    expectFile(path, BODY);
  });

  test('as a stream, and through a SOCKS proxy', async () => {
    const { url, ca } = await withFile(start());
    expect(sha256(await buffer(newEngine({ ca }).stream(url)))).toBe(sha256(BODY));
    const proxy = `socks5h://ann:secret@${await startMicrosocks('ann', 'secret')}`;
    expectFile((await newEngine({ ca, proxy, retries: 0 }).download(url, { dir: tempDir() }).done).path, BODY);
  });

  test('a missing file, and a folder without -r', async () => {
    const { dir, base, ca } = await start();
    fs.mkdirSync(`${dir}/pub`);
    const get = (path: string) => newEngine({ ca }).download(base + path, { dir: tempDir() }).done;
    await expect(get('/missing')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    for (const path of ['/pub', '/pub/', '/']) await expect(get(path)).rejects.toThrow('Add -r');
    expect((await fetchFolder(`${base}/missing/`, { ca })).failures).toEqual([expect.stringMatching(/^NOT_FOUND/)]);
  });
});

test('spans that stop early keep their logins', async () => {
  const { url, log } = await withFile(startVsftpd('none'));
  const engine = newEngine({ connections: 1, retries: 0 });
  const dir = tempDir();
  for (let run = 0; run < 4; run++) expect((await engine.download(url, { dir }).done).skipped).toBe(run > 0);
  expect(log().match(/"RETR /g)!.length).toBeGreaterThan(log().match(/"USER /g)!.length);
});

test('as a mirror beside HTTP', async () => {
  const { url, log } = await withFile(startVsftpd('none'));
  const origin = await startOrigin(({ send }) => send(BODY, { bytesPerSecond: MiB / 2 }));
  const { path } = await newEngine().download(origin.url, { dir: tempDir(), mirrors: [url] }).done;
  expectFile(path, BODY);
  expect([origin.stats.sent < BODY.length, log()]).toEqual([true, expect.stringMatching(/"REST [1-9]/)]);
});

test.each([1, 2])('a server that takes %i at a time', async (most) => {
  const { dir, base, url } = await withFile(startVsftpd('none', `max_per_ip=${most}`));
  expectFile((await newEngine({ limitRate: 16 * MiB }).download(url, { dir: tempDir() }).done).path, BODY);
  const count = writeAwkwardTree(`${dir}/pub`);
  expect(await fetchFolder(`${base}/pub`)).toMatchObject({ failures: [], fetched: count });
});

test('without EPSV, REST, SIZE or MDTM', async () => {
  const { base, url } = await withFile(startVsftpd('none', 'cmds_denied=EPSV,REST,SIZE,MDTM'));
  expectFile((await newEngine({ retries: 0 }).download(url, { dir: tempDir() }).done).path, BODY);
  expectFile(`${(await fetchFolder(base)).dir}/file.bin`, BODY);
});

test('links stay links, and loops end where a server follows them', async () => {
  for (const [{ dir, base }, expected] of [
    [await startVsftpd('none'), { link: '-> file', loop: '-> .' }],
    [await startPyftpdlib(), { link: expect.stringContaining(sha256(Buffer.from('x'))) }],
  ] as const) {
    fs.writeFileSync(`${dir}/file`, 'x');
    fs.symlinkSync('file', `${dir}/link`);
    fs.symlinkSync('.', `${dir}/loop`);
    const { dir: saved, failures } = await fetchFolder(base);
    expect([failures, snapshot(saved)]).toEqual([[], { file: expect.any(String), ...expected }]);
  }
});

test('a password comes from the URL or .netrc, and stays out of errors and the trace', async () => {
  const { url, home } = await withFile(startPyftpdlib('-u', 'ann', '-P', 'se:cr@t'));
  const trace: TraceEntry[] = [];
  const get = (user: string, netrcFile: string | false) =>
    newEngine({ netrcFile, onTrace: (entry) => trace.push(entry) }).download(url.replace('//', `//${user}`), {
      dir: tempDir(),
    }).done;
  fs.writeFileSync(
    `${home}/netrc`,
    'machine other login bob password no\nmachine 127.0.0.1 login ann password se:cr@t',
  );
  expectFile((await get('', `${home}/netrc`)).path, BODY);
  expectFile((await get('ann:se%3Acr%40t@', false)).path, BODY);
  await expect(get('ann:wrong@', false)).rejects.toThrow(
    `Cannot fetch ${url}: the server answered 530 "Authentication failed.", login refused`,
  );
  expect(JSON.stringify(trace)).not.toMatch(/se:cr|se%3A|wrong/);
});

test('TLS is checked, and never left out', async () => {
  const [secure, plain] = [await withFile(startVsftpd('explicit')), await withFile(startVsftpd('none'))];
  const get = (url: string) => newEngine().download(url, { dir: tempDir() }).done;
  await expect(get(secure.url)).rejects.toMatchObject({ code: 'UNTRUSTED' });
  await expect(get(secure.url.replace('ftps:', 'ftp:'))).rejects.toThrow('Use ftps://');
  await expect(get(plain.url.replace('ftp:', 'ftps:'))).rejects.toThrow('it has no TLS');
  expect(plain.log()).not.toContain('"USER');
});

test.skipIf(process.getuid?.() !== 0)('implicit TLS on port 990', async () => {
  const { url, ca } = await withFile(startVsftpd('implicit'));
  expectFile((await newEngine({ ca, retries: 0 }).download(url, { dir: tempDir() }).done).path, BODY);
});

test('from the command line: -u, ls, -r and -o -', async () => {
  const { base, url } = await withFile(startPyftpdlib('-u', 'ann', '-P', 'secret'));
  const cwd = tempDir();
  const run = (...args: string[]) => runCli([...args, '-u', 'ann:secret'], { cwd });
  expect((await run('ls', base)).stdout).toContain('file.bin');
  expect((await run('get', '-r', base, '-d', 'all')).code).toBe(0);
  expectFile(`${cwd}/all/file.bin`, BODY);
  expect(sha256((await run('get', url, '-o', '-')).bytes)).toBe(sha256(BODY));
});

test('the password of -u does not go to a mirror', async () => {
  const { url, ca, log } = await withFile(startVsftpd('explicit'));
  const origin = await startOrigin(({ refuse }) => refuse(404));
  const { path } = await newEngine({ ca, auth: 'ann:secret' }).download(origin.url, { dir: tempDir(), mirrors: [url] })
    .done;
  expectFile(path, BODY);
  expect(log()).not.toContain('USER ann"');
});
