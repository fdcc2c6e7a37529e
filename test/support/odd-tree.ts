import fs from 'node:fs';
import path from 'node:path';
import { KiB, MiB, randomBytes } from './files.js';
import { writeTree } from './peers.js';

const NAMES = [
  'a b',
  ' edges ',
  '-rf',
  '.hidden',
  'dot.',
  '100%',
  '%41',
  'a?b#c&d+e',
  'back\\slash',
  'c:*"<>|',
  'line\nbreak',
  '\u001b[31m',
];
const SCRIPTS = ['żółć', 'e\u0301', '\u00e9', '日本語', '👩‍👩‍👧', '💀', 'n'.repeat(255), 'CON', '...'];

/** Makes a folder with all that is easy to lose, and returns how many files and links it has. */
export function writeOddTree(root: string) {
  const files = {
    ...Object.fromEntries([...NAMES, ...SCRIPTS].map((name) => [`names/${name}`, name])),
    empty: '',
    'bin/run': '#!/bin/sh',
    'sealed/private': 'x',
    'sealed/medium': randomBytes(600 * KiB),
    'deep/er/large': randomBytes(3 * MiB + 1),
  };
  writeTree(root, files);
  fs.mkdirSync(path.join(root, 'hollow/inside'), { recursive: true });
  const links = { 'to-file': 'bin/run', 'to-folder': './deep/', 'deep/er/up': '../../empty', dangling: 'no/where' };
  for (const [name, target] of Object.entries(links)) fs.symlinkSync(target, path.join(root, name));
  const latin1 = (name: string) => Buffer.concat([Buffer.from(`${root}/`), Buffer.from(name, 'latin1')]);
  fs.mkdirSync(latin1('caf\xe9'));
  fs.writeFileSync(latin1('caf\xe9/cr\xe8me'), 'not UTF-8');
  fs.symlinkSync(Buffer.from('cr\xe8me', 'latin1'), latin1('caf\xe9/link'));

  for (const [index, name] of ['empty', 'deep/er/large', 'hollow/inside', 'deep', 'to-file', ''].entries()) {
    fs.lutimesSync(path.join(root, name), 0, 1_000_000_000.123 + index * 1000);
  }
  fs.utimesSync(path.join(root, 'bin/run'), 0, 0);
  fs.utimesSync(path.join(root, 'sealed/private'), 0, '-86400');
  const modes = { 'bin/run': 0o775, 'sealed/private': 0o400, 'deep/er/large': 0o666, hollow: 0o777, sealed: 0o750 };
  for (const [name, mode] of Object.entries(modes)) fs.chmodSync(path.join(root, name), mode);
  return Object.keys(files).length + Object.keys(links).length + 2;
}
