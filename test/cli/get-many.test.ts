import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import type { JsonEvent } from '../../src/index.js';
import { runCli, startCli, until } from '../support/cli.js';
import { filesIn, KiB, MiB, sha256, tempDir } from '../support/files.js';
import { startSplittingOrigin } from '../support/origin.js';
import { bodyOf, byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

const GET = ['get', '-i', 'list', '-d', 'out'];

function workplace(lines: string[]) {
  const cwd = tempDir();
  fs.writeFileSync(path.join(cwd, 'list'), `${lines.join('\n')}\n`);
  return { cwd, out: path.join(cwd, 'out') };
}

const eventsIn = (stdout: string) =>
  stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line) as JsonEvent);

describe('get with many files', () => {
  it('fails if it is left with nothing to wait for before its end', async () => {
    const site = await startSite();
    const { cwd, out } = workplace(site.urls(['/a']));
    fs.writeFileSync(path.join(cwd, 'stall.cjs'), `require('node:fs').read = globalThis.setImmediate = () => {};`);
    const { code, stderr } = await runCli([...GET, '-q'], { cwd, env: { NODE_OPTIONS: '--require ./stall.cjs' } });
    expect(fs.existsSync(path.join(out, 'a'))).toBe(false);
    expect([code, stderr]).toEqual([1, expect.stringContaining('stopped before its end')]);
  });

  it('takes URLs and standard input together, and starts before the input ends', async () => {
    const site = await startSite();
    const cwd = tempDir();
    const run = startCli(['get', ...site.urls(['/a', '/b']), '-i', '-'], { cwd });
    run.child.stdin.write(`${site.base}/c\n`);
    await until(() => fs.existsSync(path.join(cwd, 'c')));
    run.child.stdin.end(`${site.base}/d`);
    expect(await run.done).toMatchObject({ code: 0, stdout: '', stderr: expect.stringMatching(/^4 files downloaded/) });
    expectFolder(cwd, byOwnName(['/a', '/b', '/c', '/d']));
  });

  it('writes the failures as a list that can be fed back into itself', async () => {
    let isBroken = true;
    const site = await startSite(({ request, refuse }, target) => {
      const isRefused = target.startsWith('/b') && (isBroken || request.headers['x-key'] !== 'hush');
      return isRefused && !refuse(403);
    });
    const { cwd, out } = workplace([
      `${site.base}/a`,
      'typo',
      `${site.base}/b c?k=hush`,
      ' out=x/y',
      ' header=X-Key: hush',
    ]);
    const first = await runCli([...GET, '--failures', 'failed'], { cwd });
    expect(first.code).toBe(1);
    expect(first.stderr).toMatch(/list, line 2: "typo".*\n.*line 3: .*403.*\n1 file downloaded, 2 failed/);
    expect(first.stderr).not.toContain('hush');
    expect(fs.statSync(path.join(cwd, 'failed')).mode & 0o077).toBe(0);

    isBroken = false;
    const second = await runCli(['get', '-i', 'failed', '-d', 'out', '--failures', 'failed', '-q'], { cwd });
    expect(second).toMatchObject({ code: 0, stderr: '' });
    expectFolder(out, { a: '/a', 'x/y': '/b%20c?k=hush' });
    expect(fs.readFileSync(path.join(cwd, 'failed'), 'utf8')).toBe('');
  });

  it('verifies one URL against --checksums, with the exit code of one file', async () => {
    const site = await startSite();
    const { cwd } = workplace([`${sha256(bodyOf('/a'))}  a`, `${sha256(bodyOf('/a'))}  b`]);
    expect((await runCli([`${site.base}/a`, '--checksums', 'list', '-o', 'sub/c'], { cwd })).code).toBe(0);
    expect((await runCli([`${site.base}/b`, '--checksums', 'list'], { cwd })).code).toBe(5);
    expect(filesIn(cwd)).toEqual(['list', 'sub/c']);
  });

  it.each([
    [['-i', 'absent'], 2, 'absent: no such file'],
    [['-i', '.'], 2, 'it is a folder'],
    [['-i', 'list', '-i', 'list'], 2, 'Give it once'],
    [['-i', 'list', '-o', 'x'], 2, 'cannot share -o'],
    [['-i', 'list', '--encoding', 'klingon'], 2, 'not a known encoding'],
    [['-i', 'list', '--checksums', 'list'], 2, 'holds no checksums'],
    [['-i', 'list', '-d', 'list'], 6, 'in the way'],
    [['-i', 'list'], 0, 'list holds no URL'],
  ])('answers %j with %i', async (args, code, text) => {
    const { cwd } = workplace(['# nothing']);
    expect(await runCli(['get', ...args], { cwd })).toMatchObject({ code, stderr: expect.stringContaining(text) });
  });

  it.each([
    ['SIGINT', 130],
    ['SIGTERM', 143],
  ] as const)('saves its maps on %s, and resumes', async (signal, code) => {
    let isStalling = true;
    const site = await startSite(async ({ offset }) => isStalling && offset > 0, startSplittingOrigin);
    const targets = numbered(3, `?size=${3 * MiB}`);
    const { cwd, out } = workplace(site.urls(targets));
    const run = startCli([...GET, '--json'], { cwd });
    await until(() => run.output().stdout.split(`"bytes":${MiB},`).length > 3);
    run.child.kill(signal);
    const stopped = await run.done;
    expect(stopped.code).toBe(code);
    expect(eventsIn(stopped.stdout).at(-1)).toMatchObject({ type: 'summary', failed: 0, error: { code: 'CANCELLED' } });

    isStalling = false;
    const { stdout } = await runCli([...GET, '--json'], { cwd });
    expect(eventsIn(stdout).at(-1)).toMatchObject({ downloaded: 3, bytes: 6 * MiB });
    expectFolder(out, byOwnName(targets));
  });

  it('takes a signal that is passed on twice for one, and clears up', async () => {
    const site = await startSite();
    const { cwd, out } = workplace(site.urls(numbered(20_000)));
    const run = startCli([...GET, '--json'], { cwd });
    await until(() => fs.existsSync(path.join(out, 'f300')));
    // Two of one kind may reach a process as one.
    for (const signal of ['SIGINT', 'SIGTERM'] as const) run.child.kill(signal);
    const { stdout } = await run.done;
    expect(eventsIn(stdout).at(-1)).toMatchObject({ type: 'summary', error: { code: 'CANCELLED' } });
    expect(fs.readdirSync(out).filter((name) => name.includes('blockhaul'))).toEqual([]);
  });

  it.each(['-', 'pipe'])('stops on a signal while %s is silent', async (input) => {
    const site = await startSite();
    const cwd = tempDir();
    execFileSync('mkfifo', ['pipe'], { cwd });
    const run = startCli(['get', site.url, '-i', input], { cwd });
    await until(() => fs.existsSync(path.join(cwd, 'file.bin')));
    run.child.kill('SIGTERM');
    expect((await run.done).code).toBe(143);
  });

  it('stops with one error when the disk is full, and goes on once there is room', async () => {
    const site = await startSite();
    const targets = numbered(600, `?size=${64 * KiB}`);
    const { cwd, out } = workplace(site.urls(targets));
    const full = await runCli(GET, { cwd, prefix: ['sh', '-c', 'ulimit -f 32; exec "$@"', 'sh'] });
    expect(full).toMatchObject({ code: 6, stderr: expect.stringMatching(/^blockhaul: Cannot write .*Make room.*\n$/) });
    expect(site.stats.requests).toBeLessThan(targets.length / 2);
    expect((await runCli(GET, { cwd })).code).toBe(0);
    expectFolder(out, byOwnName(targets));
  });
});

describe('--json', () => {
  it('ends every entry with one event, and the run with a summary', async () => {
    let hasFailed = false;
    const site = await startSite(({ refuse }, target) => target === '/b' && !hasFailed && (hasFailed = !refuse(500)));
    const { cwd, out } = workplace([...site.urls(['/a?k=hush', '/a?k=hush', '/missing', '/b']), ' split=2', 'typo']);
    const { code, stdout } = await runCli([...GET, '--json'], { cwd });
    const events = eventsIn(stdout);
    const base = { version: 1, time: expect.any(Number) };
    const a = { ...base, url: `${site.base}/a?k=***`, line: 1, path: path.join(out, 'a'), size: 100, resumedBytes: 0 };
    const failure = (error: object) => ({ ...base, type: 'failed', error: expect.objectContaining(error) });
    expect(events).toEqual(
      expect.arrayContaining([
        { ...a, type: 'started' },
        { ...a, type: 'completed', skipped: false },
        { ...base, type: 'duplicate', url: a.url, line: 2 },
        { ...failure({ code: 'NOT_FOUND', status: 404, retryable: false }), url: `${site.base}/missing`, line: 3 },
        expect.objectContaining({ type: 'retry', line: 4, attempt: 1 }),
        { ...base, type: 'warning', message: expect.stringContaining('split') },
        { ...failure({ code: 'INVALID_INPUT' }), line: 6 },
      ]),
    );
    expect(events.at(-1)).toMatchObject({ type: 'summary', downloaded: 2, duplicates: 1, failed: 2, bytes: 200 });
    expect(code).toBe(1);
  });

  it('covers one file too', async () => {
    const site = await startSite();
    const cwd = tempDir();
    const typesFor = async (target: string) => {
      const { code, stdout } = await runCli([site.base + target, '--json'], { cwd });
      return [code, ...eventsIn(stdout).flatMap(({ type }) => (type === 'progress' ? [] : type))];
    };
    expect(await typesFor('/a')).toEqual([0, 'started', 'completed', 'summary']);
    expect(await typesFor('/a')).toEqual([0, 'completed', 'summary']);
    expect(await typesFor('/missing')).toEqual([3, 'failed', 'summary']);
  });
});
