import { formatBytes, formatDuration, plural } from '../../common/text.js';
import type { Progress } from '../../engine/options.js';

const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];
const FILLINGS = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇'];
const DOTS = ['·', '⡀', '⣀', '⣄', '⣤', '⣦', '⣶', '⣷'];
const WHOLE = 0.999_999;

export function drawBar(share: number, width: number): string {
  const eighths = Math.floor(Math.min(1, share) * width * 8);
  return ('█'.repeat(eighths >> 3) + EIGHTHS[eighths & 7]).padEnd(width, '─');
}

/** One character for each slice of the file, as full as the slice is. */
export function drawBlocks(shares: readonly number[]): string {
  return shares.map((share) => (share >= WHOLE ? '█' : FILLINGS[Math.ceil(share * 7 - 1e-6) || 0])).join('');
}

/** The same in dots, for use beside a bar. */
export function drawDots(shares: readonly number[]): string {
  return drawBlocks(shares).replace(/./g, (cell) => DOTS[FILLINGS.indexOf(cell)] ?? '⣿');
}

export function wholeDuration(seconds: number): string {
  return formatDuration(Math.ceil(seconds)).replace('.0', '');
}

/** As many facts as fit in a line: the time left, then the others from the first on. */
export function fitFacts(facts: readonly string[], width: number): string {
  const kept = new Set<string>();
  const line = (): string => facts.filter((fact) => kept.has(fact)).join(' · ');
  for (const fact of new Set([...facts.filter((each) => each.endsWith(' left')), ...facts])) {
    kept.add(fact);
    if (kept.size > 1 && line().length > width) kept.delete(fact);
  }
  return line().slice(0, width);
}

export function percent(bytes: number, size: number): string {
  return `${size === 0 ? 100 : Math.floor((100 * bytes) / size)}%`;
}

/** The facts of a transfer, the most wanted first. */
export function progressFacts({ bytes, size, bytesPerSecond, secondsLeft, connections }: Progress): string[] {
  return [
    size === undefined ? formatBytes(bytes) : `${formatBytes(bytes)} of ${formatBytes(size)}`,
    `${formatBytes(bytesPerSecond)}/s`,
    ...(secondsLeft === undefined ? [] : [`${wholeDuration(secondsLeft)} left`]),
    plural(connections, 'connection'),
  ];
}
