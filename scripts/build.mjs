// Compiles the project into dist/.
import { execSync } from 'node:child_process';
import fs from 'node:fs';

fs.rmSync('dist', { recursive: true, force: true });
execSync('npx --no-install tsc', { stdio: ['ignore', process.stderr, process.stderr] });
const { bin } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
if (fs.existsSync(bin.blockhaul)) fs.chmodSync(bin.blockhaul, 0o755);
