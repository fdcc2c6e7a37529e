// Compiles the project into dist/.
import { execSync } from 'node:child_process';
import fs from 'node:fs';

fs.rmSync('dist', { recursive: true, force: true });
execSync('npx --no-install tsc', { stdio: ['ignore', process.stderr, process.stderr] });
await import('./bundle.mjs');
