import { styleText } from 'node:util';
import { createLogUpdate } from 'log-update';
import stringWidth from 'string-width';
import type { Transfer } from '../../engine/transfer.js';
import { drawBar, drawDots, fitFacts, percent, progressFacts } from './drawing.js';

const DRAW_EVERY_MS = 100;
const WIDEST = 100;

export function paint(style: 'bold' | 'cyan' | 'green' | 'yellow' | 'dim', text: string): string {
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

/** Keeps the beginning of a sentence. */
export function fitText(text: string, width: number): string {
  if (stringWidth(text) <= width) return text;
  const characters = Array.from(text).slice(0, width);
  while (characters.length > 0 && stringWidth(characters.join('')) >= width) characters.pop();
  return `${characters.join('')}…`;
}

/** `wait` says why no bytes arrive, and takes the place of the rate and the time left. */
export function drawTransfer(transfer: Transfer, name: string, columns: number, wait?: string): string[] {
  const width = usableWidth(columns);
  const { progress, state } = transfer;
  const waiting = wait === undefined ? undefined : paint('yellow', fitText(wait, width));
  if (state === 'connecting' && name === '') return [waiting ?? 'Connecting…'.slice(0, width)];
  const facts = state === 'merging' ? ['verifying and merging…'] : progressFacts(progress);
  const lines = [paint('bold', fitName(name, width)), waiting ?? fitFacts(facts, width)];
  if (progress.size === undefined || width < 10) return lines;

  const bar = drawBar(progress.bytes / progress.size, width - 5);
  lines.splice(1, 0, `${paint('cyan', bar)} ${percent(progress.bytes, progress.size).padStart(4)}`);
  // One row at the bar's scale, so that both show the same amount.
  const map = drawDots(transfer.coverage(width - 5) ?? []);
  return map === '' ? lines : [...lines, paint('dim', `${map.padEnd(width - 5)}  map`)];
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
