import fs from 'node:fs';
import path from 'node:path';
import { runStep } from './processes.js';

export function sameFile(expected: string, found: string): void {
  runStep(['cmp', expected, found]);
}

export function sameFolder(expected: string, found: string): void {
  for (const name of fs.readdirSync(expected)) {
    const isSame = fs.readFileSync(path.join(expected, name)).equals(fs.readFileSync(path.join(found, name)));
    if (!isSame) throw new Error(`${name} has the wrong bytes`);
  }
}
