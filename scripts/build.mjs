// Compiles the project into dist/.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';

fs.rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], {
  stdio: ['ignore', process.stderr, process.stderr],
});
await import('./bundle.mjs');
