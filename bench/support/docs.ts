import fs from 'node:fs';
import { drawChart, type Panel } from './chart.js';
import { runStep } from './processes.js';
import { asMarkdown } from './report.js';
import type { Result } from './scenario.js';

const PAGE = 'docs/performance.md';
const CHART = 'docs/performance.svg';
const README = 'README.md';
/** The first such line of a section puts it in the chart and the README. */
const SPEED = /^- speed against (?!blockhaul)(.*): \*\*([\d.]+)×/m;

const titleOf = (section: string): string => /^### (.*)/m.exec(section)?.[1] ?? '';

/** Replaces what lies between `<!-- name -->` and the next comment. */
function fill(file: string, name: string, text: string): void {
  const place = new RegExp(`(?<=<!-- ${name} -->\\n)[^]*?(?=<!-- )`);
  fs.writeFileSync(
    file,
    fs.readFileSync(file, 'utf8').replace(place, () => `\n${text}\n`),
  );
}

function panelOf(section: string): Panel {
  const rows = section.matchAll(/^\| ((?:\\\||[^|:])+)[^|]*\| +([\d.]+) \|/gm);
  return {
    title: titleOf(section),
    times: Array.from(rows, ([, name, seconds]) => ({
      name: name!.replaceAll('\\', '').trim(),
      seconds: Number(seconds),
    })),
  };
}

function speedTable(sections: readonly string[]): string {
  const rows = sections
    .map((section) => {
      const [, rival, speed] = SPEED.exec(section)!;
      return { title: titleOf(section), rival, speed: Number(speed) };
    })
    .sort((a, b) => b.speed - a.speed)
    .map(({ title, rival, speed }) => `| ${title} | ${speed.toFixed(2)}× | ${rival} |\n`);
  return `| work | speed | against |\n| --- | --: | --- |\n${rows.join('')}`;
}

/** The chart and the README's table are read from the page, so all three agree after a run of only some workloads. */
export function writeSummaries(): void {
  const sections = fs
    .readFileSync(PAGE, 'utf8')
    .split('<!-- ')
    .filter((section) => SPEED.test(section));
  // The bars of many-hosts would show the wait for dead hosts, which its speed leaves out.
  fs.writeFileSync(CHART, drawChart(sections.filter((section) => !section.startsWith('many-hosts ')).map(panelOf)));
  fill(README, 'speed', speedTable(sections));
  runStep([process.execPath, 'node_modules/.bin/prettier', '--write', PAGE, README]);
}

/** Puts a result in its place on the performance page, if it has one. */
export function writeDocs(name: string, result: Result): void {
  fill(PAGE, name, asMarkdown(result, 'without targets'));
  writeSummaries();
}
