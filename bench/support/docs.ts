import fs from 'node:fs';
import { drawChart } from './chart.js';
import { asMarkdown } from './report.js';
import type { Result } from './scenario.js';

const PAGE = 'docs/performance.md';
const CHART = 'docs/performance.svg';
const charted: Result[] = [];

/** Puts a result in its place on the performance page, and draws the chart of this run's results so far. */
export function writeDocs(name: string, result: Result): void {
  const section = new RegExp(`(?<=<!-- ${name} -->\\n)[^]*?(?=<!-- )`);
  fs.writeFileSync(
    PAGE,
    fs.readFileSync(PAGE, 'utf8').replace(section, () => `\n${asMarkdown(result)}\n`),
  );
  if (!result.isCharted) return;
  charted.push(result);
  fs.writeFileSync(CHART, drawChart(charted));
}
