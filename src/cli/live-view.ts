import { styleText } from 'node:util';
import { createLogUpdate } from 'log-update';
import stringWidth from 'string-width';
import type { Transfer } from '../engine/transfer.js';
import { drawBar, drawBlocks, percent, progressFacts } from './drawing.js';

const DRAW_EVERY_MS = 100;
const WIDEST = 100;
const MAP_ROWS = 2;

export function paint(style: 'bold' | 'cyan' | 'green' | 'dim', text: string): string {
  return process.stderr.isTTY && process.stderr.hasColors()
    ? styleText(style, text, { validateStream: false } as never)
    : text;
}

export function usableWidth(columns: number): number {
  return Math.max(1, Math.min(WIDEST, columns - 1));
}

/** Keeps the end of a name, which says the most about it. */
export function fitName(name: string, width: number): string {
  if (stringWidth(name) <= width) return name;
  const characters = Array.from(new Intl.Segmenter().segment(name), ({ segment }) => segment).slice(-width);
  while (characters.length > 0 && stringWidth(characters.join('')) >= width) characters.shift();
  return `…${characters.join('')}`;
}

export function drawTransfer(transfer: Transfer, name: string, columns: number): string[] {
  const width = usableWidth(columns);
  const { progress, state } = transfer;
  if (state === 'connecting' && name === '') return ['Connecting…'.slice(0, width)];
  const facts = state === 'merging' ? ['verifying and merging…'] : progressFacts(progress);
  while (facts.length > 1 && facts.join(' · ').length > width) facts.pop();
  const lines = [paint('bold', fitName(name, width)), facts.join(' · ').slice(0, width)];
  if (progress.size === undefined || width < 10) return lines;

  const bar = drawBar(progress.bytes / progress.size, width - 5);
  lines.splice(1, 0, `${paint('cyan', bar)} ${percent(progress.bytes, progress.size).padStart(4)}`);
  const blocks = drawBlocks(transfer.coverage(width * MAP_ROWS) ?? []);
  for (let at = 0; at < blocks.length; at += width) {
    lines.push(
      blocks.slice(at, at + width).replace(/\xb7+|[^\xb7]+/g, (run) => paint(run[0] === '·' ? 'dim' : 'green', run)),
    );
  }
  return lines;
}

/** Lines that are redrawn in place. */
export class LiveView {
  // The cursor stays visible, so that a kill leaves the terminal as it was.
  readonly #update = createLogUpdate(process.stderr, { showCursor: true });
  readonly #timer: NodeJS.Timeout;

  constructor(lines: (columns: number) => string[]) {
    const draw = (): void => this.#update(lines(process.stderr.columns || 80).join('\n'));
    this.#timer = setInterval(draw, DRAW_EVERY_MS);
    draw();
  }

  /** Prints a line that stays, above the view. */
  say(line: string): void {
    this.#update.clear();
    process.stderr.write(`${line}\n`);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#update.clear();
  }
}
