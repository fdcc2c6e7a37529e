import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { translateAliases } from '../../src/cli/options/aliases.js';
import { addGetOptions } from '../../src/cli/options/get-options.js';
import { expandGlobs } from '../../src/cli/options/url-glob.js';
import { withScheme } from '../../src/lists/address.js';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { byOwnName, expectFolder, numbered, startSite } from '../support/site.js';

const U = 'http://h.test/a';
const { options } = addGetOptions(new Command());
const translated = (line: string) =>
  translateAliases(['get', ...line.replaceAll('URL', U).split(' ')], options)
    .slice(1)
    .join(' ')
    .replaceAll(U, 'URL');

describe('flags of other tools', () => {
  it.each([
    ['-c -x4 -s16 -k1M URL', '--connections=16 -x 4 URL'],
    ['-s 8 -k 1M --continue=true --out=x URL', '--connections=8 --output=x URL'],
    ['-fsSL URL -o -s', '--quiet URL -o -s'],
    ['-C - -LO URL', 'URL'],
    ['-OJL URL', 'URL'],
    ['-O h.test/a', 'h.test/a'],
    ['URL -O', 'URL'],
    ['-O name.bin URL', '-o name.bin URL'],
    ['-qO- URL', '-q -o - URL'],
    ['-qO - URL', '-q -o - URL'],
    ['-nc -np -cPin --tries 3 URL', '--skip-existing --dir=in --retries=2 URL'],
    ['--check-certificate=false --quiet=true --input-file l', '--insecure --quiet --input=l'],
    ['--check-certificate=true --allow-overwrite=false URL', 'URL'],
    ['--tlsv1.2 --retry 3 --retry-delay 2 URL', '--retries=3 URL'],
    ['--dir -c -- -k', '--dir -c -- -k'],
  ])('%s means %s', (line, ours) => expect(translated(line)).toBe(ours));

  it.each([
    ['-k URL', '--insecure'],
    ['-skL URL', '--insecure'],
    ['-C 100 URL', '--range'],
    ['-r 0-99 URL', '--range'],
    ['-x http://me:hush@proxy URL', '--proxy'],
    ['--password=hush URL', '-u USER'],
    ['--proto =https URL', 'Leave it out'],
    ['--proxy-user me:hush URL', '--proxy'],
    ['-A hush URL', '-U'],
    ['-O out.old/x URL', '-o NAME'],
    ['--continue=false URL', 'Leave it out'],
    ['URL -P', 'needs a value'],
  ])('%s is not guessed at', (line, ours) => {
    expect(() => translated(line)).toThrow(ours);
    expect(() => translated(line)).not.toThrow('hush');
  });

  it('-u without a password is refused, since nothing prompts for one', async () => {
    expect(await runCli(['-u', 'ann', 'http://127.0.0.1:1/a'], { cwd: tempDir() })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('USER:PASSWORD'),
    });
  });

  it('work as pasted, and stay out of the help', async () => {
    const site = await startSite();
    const cwd = tempDir();
    for (const line of ['-c -x16 -s16 -k1M URL/a', '-c -P in URL/b', '-fsSL -o one URL/c', '--glob URL/g[9-10]']) {
      expect((await runCli(line.replace('URL', site.base).split(' '), { cwd })).code).toBe(0);
    }
    expectFolder(cwd, { a: '/a', 'in/b': '/b', one: '/c', g9: '/g9', g10: '/g10' });
    expect((await runCli(['get', '--help'], { cwd })).stdout).not.toMatch(/--split|--location/);
  });
});

describe('addresses', () => {
  it('means https by a host and a path, and by nothing else', () => {
    for (const text of ['example.com/a', 'localhost:8443/', '10.0.0.1/a', '[::1]:8/a']) {
      expect(withScheme(text)).toBe(`https://${text}`);
    }
    for (const text of ['urls.txt', 'data/a', './a.b/c', 'v1.2/a', U]) expect(withScheme(text)).toBe(text);
  });

  it('suggests -i for a local file', async () => {
    const cwd = tempDir();
    fs.writeFileSync(path.join(cwd, 'urls.txt'), '');
    expect(await runCli(['urls.txt'], { cwd })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('-i urls.txt'),
    });
  });

  it('finds the URL behind a filter, and takes no range for several', async () => {
    const { base } = await startSite();
    const cwd = tempDir();
    expect((await runCli(['--exclude', '*.tmp', `${base}/a`], { cwd })).code).toBe(0);
    expect((await runCli(['--range', '0-1', '--glob', `${base}/{b,c}`], { cwd })).code).toBe(2);
    expectFolder(cwd, { a: '/a' });
  });

  it('expands sets and ranges', () => {
    expect(expandGlobs(['[09-10].{a,}', 'http://[::1]/[a-e:2]\\{'])).toEqual([
      '09.a',
      '09.',
      '10.a',
      '10.',
      ...['a', 'c', 'e'].map((letter) => `http://[::1]/${letter}{`),
    ]);
    for (const wrong of ['[2-1]', '[a-9]', '[1-2:0]', '{a', '{a,{b,c}}', '[1-9999][1-9999]', '[1-99999999999]']) {
      expect(() => expandGlobs([wrong])).toThrow(/Write|Pipe/);
    }
    fc.assert(
      fc.property(fc.nat(999), fc.nat(20), fc.nat(20), (first, more, others) => {
        const urls = expandGlobs([`[${first}-${first + more}]/[00-${others}]`]);
        expect(new Set(urls).size).toBe((more + 1) * (others + 1));
        expect(urls.at(-1)).toBe(`${first + more}/${String(others).padStart(2, '0')}`);
      }),
      { seed: 1 },
    );
  });

  it('reads a list from a URL with the headers of the run, and leaves nothing of it', async () => {
    const site = await startSite(({ request, refuse, response }, target) => {
      if (request.headers['x-key'] !== 'k') return !refuse(403);
      return target.startsWith('/list') && Boolean(response.end('a\nb\n'));
    });
    const cwd = tempDir();
    const args = ['-i', `${site.base}/list?t=hush`, '--base', site.base];
    const refused = await runCli(args, { cwd, env: { TMPDIR: cwd } });
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringMatching(/list\?t=\*\*\*.*403/) });
    expect((await runCli([...args, '-H', 'X-Key: k'], { cwd, env: { TMPDIR: cwd } })).code).toBe(0);
    expectFolder(cwd, byOwnName(['/a', '/b']));
  });
});

it('counts the repeats of an error, and still prints another kind', async () => {
  const site = await startSite(({ refuse }, target) => target === '/locked' && !refuse(403));
  const lines = [...numbered(500).map((name) => `data${name}`), ...site.urls([...numbered(40, '-missing'), '/locked'])];
  const { code, stderr } = await runCli(['-q', '-i', '-'], { cwd: tempDir(), input: lines.join('\n') });
  expect(code).toBe(1);
  expect(stderr.split('\n').length).toBeLessThan(16);
  for (const text of [/--base.*and 494 more/, /404.*and 34 more/, /locked.*403/]) expect(stderr).toMatch(text);
});

describe('generated from the commands', () => {
  const has = (program: string) => !spawnSync(program, ['--version']).error;
  const offered = async (shell: string, script: (line: string) => string) => {
    const cwd = tempDir();
    fs.writeFileSync(path.join(cwd, 'script'), (await runCli(['completion', shell], { cwd })).stdout);
    const env = { PATH: process.env.PATH, HOME: cwd };
    return (line: string) =>
      execFileSync(shell, ['-c', script(`blockhaul ${line}`)], { cwd, env, encoding: 'utf8' })
        .split('\n')
        .map((word) => word.replace(/[:\t].*/, ''));
  };

  it.for([
    [
      'bash',
      (line: string) =>
        `. ./script; COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]}-1)); _blockhaul; printf '%s\\n' "\${COMPREPLY[@]}"`,
    ],
    [
      'zsh',
      (line: string) =>
        `compdef() {}; _describe() { print -l -- \${(P)2} }; . ./script; words=(${line}); CURRENT=$#words; PREFIX=$words[-1]; _blockhaul`,
    ],
    ['fish', (line: string) => `source script; complete -C '${line}'`],
  ] as const)('completion for %s', async ([shell, script], { skip }) => {
    if (!has(shell)) skip();
    const complete = await offered(shell, script);
    expect(complete('qu')).toContain('queue');
    expect(complete('queue w')).toContain('work');
    expect(complete('get -q --check')).toEqual(expect.arrayContaining(['--checksum', '--checksums']));
    expect(complete('--check')).toContain('--checksum');
    expect(complete('queue work --un')).toContain('--until-empty');
    expect(complete('status --')).not.toContain('--checksum');
    expect(complete('completion f')).toContain('fish');
  });

  it.skipIf(!has('groff'))('a man page with every option, which groff takes without a warning', async () => {
    const { stdout: input } = await runCli(['man'], { cwd: tempDir() });
    expect(fs.readFileSync(JSON.parse(fs.readFileSync('package.json', 'utf8')).man[0], 'utf8')).toBe(input);
    const { stdout, stderr } = spawnSync('groff', ['-man', '-ww', '-Tutf8', '-P-cbou'], { input, encoding: 'utf8' });
    expect(stderr).toBe('');
    for (const text of [...options.map(({ flags }) => flags), 'queue work', 'Exit codes'])
      expect(stdout).toContain(text);
  });
});
