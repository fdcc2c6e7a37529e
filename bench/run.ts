// npm run bench [-- NAME... --all --runs N --scale X --against FOLDER --write-docs]. See docs/performance.md.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { messageOf } from '../src/common/errors.js';
import { SCENARIOS, USUAL } from './scenarios/index.js';
import { OTHER_BUILD, OURS } from './support/contest.js';
import { writeDocs } from './support/docs.js';
import { missing } from './support/downloaders.js';
import { BUILD_FILES, runStep } from './support/processes.js';
import { asMarkdown } from './support/report.js';
import { isMet, speedAgainst, type Bench, type Result } from './support/scenario.js';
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

async function runScenario(name: string, bench: Bench): Promise<Result> {
  const before = processorTicks();
  const result = await SCENARIOS[name]!(bench);
  const after = processorTicks();
  const { standings, targets } = result;
  if (standings.some((standing) => standing.name === OTHER_BUILD)) {
    const comparison = speedAgainst(standings, OTHER_BUILD);
    if (!targets.some(({ what }) => what === comparison.what)) targets.push(comparison);
  }
  const stolen = (100 * (after.stolen - before.stolen)) / (after.all - before.all);
  if (stolen >= 1) targets.push({ what: 'processor time that the host withheld meanwhile', value: stolen, unit: '%' });
  return result;
}

const hasFailed = ({ standings, targets }: Result): boolean =>
  standings.some(({ name, problem }) => problem && name.startsWith(OURS)) ||
  targets.some(({ value }) => Number.isNaN(value));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    all: { type: 'boolean' },
    runs: { type: 'string' },
    scale: { type: 'string', default: '1' },
    against: { type: 'string' },
    'write-docs': { type: 'boolean' },
  },
});
const names = positionals.length > 0 ? positionals : Object.keys(values.all ? SCENARIOS : USUAL);
const chosenRuns = values.runs === undefined ? undefined : Number(values.runs);
const runs = chosenRuns ?? 3;
const scale = Number(values.scale);
const against = values.against && path.resolve(values.against);
if (names.some((name) => !Object.hasOwn(SCENARIOS, name)))
  refuse(`The workloads are: ${Object.keys(SCENARIOS).join(', ')}.`);
if (!Number.isInteger(runs) || runs < 1) refuse('--runs takes a whole number of at least 1.');
if (!Number.isFinite(scale) || scale <= 0) refuse('--scale takes a number above 0, such as 0.1 or 10.');
if (scale !== 1 && values['write-docs'])
  refuse('The docs hold figures at full scale: leave out --scale or --write-docs.');
if (against && !BUILD_FILES.every((file) => fs.existsSync(path.join(against, file))))
  refuse(`--against takes the folder of a built Blockhaul, which has ${BUILD_FILES.join(' and ')}.`);
const lacking = missing('nginx', 'openssl', '/usr/bin/time');
if (lacking) refuse(`The benchmark needs ${lacking}. On Debian: apt-get install nginx-light openssl time`);

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-bench-'));
process.on('exit', () => runStep(['rm', '-rf', scratch]));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
const site = new Site(scratch);
await site.start();

const scaled = (amount: number): number => Math.max(1, Math.round(amount * scale));
const [failed, missed]: [string[], string[]] = [[], []];
for (const name of names) {
  try {
    const result = await runScenario(name, { site, scratch, runs, chosenRuns, scaled, against });
    console.log(asMarkdown(scale === 1 ? result : { ...result, title: `${result.title}, scaled by ${scale}` }));
    if (hasFailed(result)) throw new Error('a run failed, or a figure could not be taken');
    if (values['write-docs']) writeDocs(name, result);
    if (!result.targets.every(isMet)) missed.push(name);
  } catch (error) {
    console.error(`${name}: ${messageOf(error)}\n`);
    failed.push(name);
  }
}
if (failed.length > 0) console.log(`Failed: ${failed.join(', ')}.`);
if (missed.length > 0) console.log(`Targets missed: ${missed.join(', ')}.`);
const isGood = failed.length + missed.length === 0;
if (isGood) console.log('Every target is met.');
process.exit(isGood ? 0 : 1);
