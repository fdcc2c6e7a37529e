import fs from 'node:fs';
import { drawChart, type Panel } from './chart.js';
import { asMarkdown } from './report.js';
import type { Result } from './scenario.js';

const PAGE = 'docs/performance.md';
const CHART = 'docs/performance.svg';
const CHARTED = [
  'http',
  'https',
  'checksum',
  'pipe',
  'small-files',
  'far-files',
  's3-large',
  'peer-large',
  'capped',
  'faulty',
];

const sectionNamed = (name: string): RegExp => new RegExp(`(?<=<!-- ${name} -->\\n)[^]*?(?=<!-- )`);

/** The chart is read from the page, so the two agree after a run of only some scenarios. */
function panelOf(section: string): Panel {
  const rows = section.matchAll(/^\| ((?:\\\||[^|:])+)[^|]*\| +([\d.]+) \|/gm);
  return {
    title: /^### (.*)/m.exec(section)?.[1] ?? '',
    times: Array.from(rows, ([, name, seconds]) => ({
      name: name!.replaceAll('\\', '').trim(),
      seconds: Number(seconds),
    })),
  };
}

/** Puts a result in its place on the performance page, and draws the page's chart. */
export function writeDocs(name: string, result: Result): void {
  const page = fs
    .readFileSync(PAGE, 'utf8')
    .replace(sectionNamed(name), () => `\n${asMarkdown(result, 'without targets')}\n`);
  fs.writeFileSync(PAGE, page);
  fs.writeFileSync(CHART, drawChart(CHARTED.map((charted) => panelOf(sectionNamed(charted).exec(page)?.[0] ?? ''))));
}
