// npm run bench [-- SCENARIO... --runs N --write-docs]. docs/performance.md explains the method.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { SCENARIOS } from './scenarios/index.js';
import { writeDocs } from './support/docs.js';
import { missing } from './support/downloaders.js';
import { runStep } from './support/processes.js';
import { asMarkdown } from './support/report.js';
import { isMet, type Result } from './support/scenario.js';
import { Site } from './support/site.js';

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

/** Time that a virtual machine's host gives to others shows as noise, so the report names it. */
function processorTicks(): { all: number; stolen: number } {
  const ticks = fs.readFileSync('/proc/stat', 'utf8').match(/\d+/g)!.slice(0, 8).map(Number);
  return { all: ticks.reduce((sum, each) => sum + each), stolen: ticks[7]! };
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '5' }, 'write-docs': { type: 'boolean' } },
});
const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);
const runs = Number(values.runs);
if (names.some((name) => !(name in SCENARIOS))) refuse(`The scenarios are: ${Object.keys(SCENARIOS).join(', ')}.`);
if (!Number.isInteger(runs) || runs < 1) refuse('--runs takes a whole number of at least 1.');
const lacking = missing('nginx', 'openssl', '/usr/bin/time');
if (lacking) refuse(`The benchmark needs ${lacking}. On Debian: apt-get install nginx-light openssl time`);

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-bench-'));
process.on('exit', () => runStep(['rm', '-rf', scratch]));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
const site = new Site(scratch);
await site.start();

const results = new Map<string, Result>();
for (const name of names) {
  const before = processorTicks();
  const result = await SCENARIOS[name]!({ site, scratch, runs });
  const after = processorTicks();
  const stolen = (100 * (after.stolen - before.stolen)) / (after.all - before.all);
  if (stolen >= 1)
    result.targets.push({ what: 'processor time that the host withheld meanwhile', value: stolen, unit: '%' });
  results.set(name, result);
  console.log(asMarkdown(result));
  if (values['write-docs']) writeDocs(name, result);
}
const missed = [...results.values()].flatMap(({ targets }) => targets).filter((target) => !isMet(target));
console.log(missed.length === 0 ? 'Every target is met.' : `Targets missed: ${missed.length}.`);
process.exit(missed.length === 0 ? 0 : 1);
