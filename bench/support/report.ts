import { plural } from '../../src/common/text.js';
import type { Standing } from './contest.js';
import { isMet, type Result, type Target } from './scenario.js';

export function figure(value: number): string {
  if (!Number.isFinite(value)) return '–';
  return value >= 100 ? Math.round(value).toLocaleString('en') : value.toPrecision(3);
}

function standingRow({ name, runs, seconds, cpuSeconds, peakMiB, problem }: Standing, usualRuns: number): string {
  const remark = problem ?? (runs.length < usualRuns ? plural(runs.length, 'run') : undefined);
  const times = runs.map((run) => run.seconds);
  const spread = times.length > 1 ? `${figure(Math.min(...times))}–${figure(Math.max(...times))}` : '–';
  const label = `${name}${remark ? `: ${remark}` : ''}`.replaceAll('|', '\\|');
  return `| ${label} | ${figure(seconds)} | ${spread} | ${figure(cpuSeconds)} | ${figure(peakMiB)} |`;
}

function targetLine(target: Target): string {
  const { what, value, unit, atLeast, atMost } = target;
  const bound = atLeast === undefined ? atMost !== undefined && `at most ${atMost}` : `at least ${atLeast}`;
  const verdict = bound ? ` (target: ${bound}${unit}, ${isMet(target) ? 'met' : '**missed**'})` : '';
  return `- ${what}: **${figure(value)}${unit}**${verdict}`;
}

export function asMarkdown({ title, standings, targets }: Result, style?: 'without targets'): string {
  const shown = style ? targets.map(({ what, value, unit }) => ({ what, value, unit })) : targets;
  const runs = Math.max(...standings.map((standing) => standing.runs.length));
  const head = [
    `| ${plural(runs, 'run')} each | seconds | fastest–slowest | CPU seconds | peak MiB |`,
    '| --- | --: | --: | --: | --: |',
  ];
  const table = standings.length > 0 ? [...head, ...standings.map((standing) => standingRow(standing, runs))] : [];
  const parts = [`### ${title}`, table.join('\n'), shown.map(targetLine).join('\n')];
  return `${parts.filter(Boolean).join('\n\n')}\n`;
}
