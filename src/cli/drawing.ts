import { formatBytes, formatDuration, plural } from '../common/text.js';
import type { Progress } from '../engine/events.js';

const EIGHTHS = ['', '▏', '▎', '▍', '▌', '▋', '▊', '▉'];
const FILLINGS = ['·', '▁', '▂', '▃', '▄', '▅', '▆', '▇'];
const WHOLE = 0.999_999;

export function drawBar(share: number, width: number): string {
  const eighths = Math.floor(Math.min(1, share) * width * 8);
  return ('█'.repeat(eighths >> 3) + EIGHTHS[eighths & 7]).padEnd(width, '─');
}

/** One character for each slice of the file, as full as the slice is. */
export function drawBlocks(shares: readonly number[]): string {
  return shares.map((share) => (share >= WHOLE ? '█' : FILLINGS[Math.ceil(share * 7 - 1e-6) || 0])).join('');
}

export function percent(bytes: number, size: number): string {
  return `${size === 0 ? 100 : Math.floor((100 * bytes) / size)}%`;
}

/** The facts of a transfer, the most wanted first. */
export function progressFacts({ bytes, size, bytesPerSecond, secondsLeft, connections }: Progress): string[] {
  return [
    size === undefined ? formatBytes(bytes) : `${formatBytes(bytes)} of ${formatBytes(size)}`,
    `${formatBytes(bytesPerSecond)}/s`,
    ...(secondsLeft === undefined ? [] : [`${formatDuration(Math.ceil(secondsLeft)).replace('.0', '')} left`]),
    plural(connections, 'connection'),
  ];
}
