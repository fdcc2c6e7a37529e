// Makes a fresh clone ready to run: installs the dependencies if they are missing or outdated, then builds.
import { execSync } from 'node:child_process';
import fs from 'node:fs';

const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified('node_modules/.package-lock.json') < modified('package-lock.json')) {
  execSync('npm ci --ignore-scripts --include=dev', { stdio: ['ignore', process.stderr, process.stderr] });
}
await import('./build.mjs');
