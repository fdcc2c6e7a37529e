import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { createCore } from '../../src/api/engine.js';
import type { BatchOptions } from '../../src/batch/options.js';
import { runBatch } from '../../src/batch/run-batch.js';
import { fromNative, toNative } from '../../src/common/paths.js';
import type { EngineOptions } from '../../src/engine/options.js';
import { groupsOf } from '../../src/lists/job.js';
import { MiB, randomBytes, sha256, tempDir } from '../support/files.js';

export function newEngine(options: EngineOptions = {}) {
  const core = createCore({ proxy: false, netrcFile: false, threads: 0, ...options });
  onTestFinished(() => core.close());
  return core;
}

/** Fetches a URL as `get -r` does. */
export async function fetchFolder(url: string, engineOptions: EngineOptions = {}, options: BatchOptions = {}) {
  const dir = options.dir ?? tempDir();
  const result = { dir, fetched: 0, skipped: 0, failures: [] as string[], warnings: [] as string[] };
  const onWarning = (warning: string) => result.warnings.push(warning);
  const engine = newEngine(engineOptions);
  for await (const outcomes of runBatch(engine, groupsOf([url]), { recursive: true, onWarning, ...options, dir }))
    for (const outcome of outcomes) {
      if (outcome.status === 'failed') result.failures.push(`${outcome.error.code}: ${outcome.error.message}`);
      else if (outcome.status === 'completed') result[outcome.skipped ? 'skipped' : 'fetched']++;
    }
  await engine.close();
  return result;
}

const NAMES = [
  ...'a b| lead|-rf|~x|dot.|100%|%41|a?b#c&d+e|&amp;|c:d|q"u\'o<t>e|*[a]{b}|x;type=i|żółć|e\u0301|日本語|à💀'.split(
    '|',
  ),
  `${'long '.repeat(45)}.txt`,
];

/** Writes awkward names for files and folders, which anyone may read, and returns how many files there are. */
export function writeAwkwardTree(root: string, moreNames: string[] = []) {
  const names = [...NAMES, ...moreNames];
  const files: [string, string | Buffer][] = [
    ...names.map((name): [string, string] => [`files/${name}`, name]),
    ...names.map((name): [string, string] => [`folders/${name}/in`, name]),
    ['empty', ''],
    ['page.html', '<title>Index of /</title><a href="not-listed">a link in a file</a>'],
    ['deep/er/large', randomBytes(3 * MiB + 1)],
  ];
  for (const [name, content] of files) {
    fs.mkdirSync(toNative(path.dirname(`${root}/${name}`)), { recursive: true });
    fs.writeFileSync(toNative(`${root}/${name}`), content);
    fs.utimesSync(toNative(`${root}/${name}`), 1e9, 1e9);
  }
  fs.mkdirSync(`${root}/hollow`);
  return files.length;
}

/** Puts a stray file and a stray folder into every folder of a copy, and expects a run with `delete` to remove just those. */
export async function expectStraysToGo(url: string, copy: string, engineOptions: EngineOptions = {}) {
  const before = snapshot(copy);
  for (const folder of ['', ...Object.keys(before).filter((name) => before[name] === 'folder')]) {
    fs.mkdirSync(toNative(`${copy}/${folder}/stray folder`));
    for (const name of ['stray', 'stray folder/in']) fs.writeFileSync(toNative(`${copy}/${folder}/${name}`), '');
  }
  const { failures, warnings } = await fetchFolder(url, engineOptions, { dir: path.dirname(copy), delete: true });
  expect([failures, warnings, snapshot(copy)]).toEqual([[], [], before]);
}

/** Every name below `root`, with what it holds. */
export function snapshot(root: string, below = ''): Record<string, string> {
  const found: Record<string, string> = {};
  for (const bytes of fs.readdirSync(toNative(`${root}/${below}`), 'buffer')) {
    const name = below + fromNative(bytes);
    const file = toNative(`${root}/${name}`);
    const stats = fs.lstatSync(file);
    if (stats.isDirectory()) Object.assign(found, { [name]: 'folder' }, snapshot(root, `${name}/`));
    else if (stats.isSymbolicLink()) found[name] = `-> ${fs.readlinkSync(file)}`;
    else found[name] = `${sha256(fs.readFileSync(file))} at ${Math.floor(stats.mtimeMs / 1000)}`;
  }
  return found;
}
