import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { CLI } from '../support/cli.js';
import { tempDir } from '../support/files.js';

/** The real launcher, beside a bundle that prints a word. */
function install() {
  const dir = tempDir();
  fs.copyFileSync(CLI, path.join(dir, 'blockhaul.cjs'));
  const setWord = (word: string) => fs.writeFileSync(path.join(dir, 'main.cjs'), `(() => console.log('${word}'))()`);
  const run = (flags: string[] = [], prefix = '', ...typed: string[]) => {
    const args = ['-c', `${prefix} exec "$@"`, 'sh', process.execPath, ...flags, 'blockhaul.cjs', ...typed];
    const { stdout, stderr } = spawnSync('/bin/sh', args, { cwd: dir, env: {}, encoding: 'utf8' });
    return stdout + stderr;
  };
  const caches = () => fs.readdirSync(dir).flatMap((name) => (name.includes('.cache') ? path.join(dir, name) : []));
  setWord('one');
  return { run, setWord, caches };
}

test('the bytecode is stored once, and not used for a bundle that has changed', () => {
  const { run, setWord, caches } = install();
  expect(run()).toBe('one\n');
  const { ino } = fs.statSync(caches()[0]);
  expect([run(), fs.statSync(caches()[0]).ino]).toEqual(['one\n', ino]);
  setWord('two');
  expect([run(), run(), caches().length]).toEqual(['two\n', 'two\n', 1]);
});

test('one web download keeps bytecode of its own', () => {
  const { run, caches } = install();
  const get = (...more: string[]) => [run([], '', 'get', 'http://a.test/f', ...more), caches().length];
  expect(get()).toEqual(['one\n', 1]);
  const { ino } = fs.statSync(caches()[0]);
  expect([get('-q'), fs.statSync(caches()[0]).ino]).toEqual([['one\n', 1], ino]);
  expect(get('-r')).toEqual(['one\n', 2]);
});

test('bytecode that is damaged or cut is made anew', () => {
  const { run, caches } = install();
  run();
  const good = fs.readFileSync(caches()[0]);
  const altered = Buffer.from(good);
  altered.write('bad', good.indexOf('one'));
  for (const damaged of [altered, good.subarray(0, 100), Buffer.alloc(0)]) {
    fs.writeFileSync(caches()[0], damaged);
    expect(run()).toBe('one\n');
    expect(fs.readFileSync(caches()[0]).includes('one')).toBe(true);
  }
});

test('it runs without a cache under other flags, and where none can be written', () => {
  const { run, caches } = install();
  expect([run(['--no-opt']), run([], 'ulimit -f 0;'), caches()]).toEqual(['one\n', 'one\n', []]);
  expect([run(), run(['--no-opt'])]).toEqual(['one\n', 'one\n']);
});
