import path from 'node:path';
import { formatBytes, formatDuration, printable } from '../../common/text.js';
import type { DownloadResult } from '../../engine/options.js';
import type { Transfer } from '../../engine/transfer.js';
import { percent, progressFacts } from './drawing.js';
import type { LiveView } from './live-view.js';
import { Waits } from './waits.js';

const PLAIN_LINE_EVERY_MS = 5_000;
/** A download that is over sooner never loads the terminal view. */
const LIVE_VIEW_AFTER_MS = 120;

function shortPath(file: string): string {
  if (file === '-') return 'standard output';
  const relative = path.relative('.', file);
  return printable(relative.startsWith('..') ? file : relative);
}

function summary({ path: file, size, skipped, resumedBytes, verifiedBy }: DownloadResult, seconds: number): string {
  const verified = verifiedBy ? `, verified by ${verifiedBy}` : '';
  if (skipped) return `${shortPath(file)} is already here (${formatBytes(size)})${verified}.`;
  const rate = formatBytes((size - resumedBytes) / seconds);
  return `${file === '-' ? 'Wrote' : 'Saved'} ${file === '-' ? '' : `${shortPath(file)}: `}${formatBytes(size)} in ${formatDuration(seconds)} (${rate}/s)${verified}.`;
}

/** Follows one transfer on standard error: a live view on a terminal, and a line now and then elsewhere. */
export function showTransfer(transfer: Transfer, interruption?: AbortSignal): void {
  const { stderr } = process;
  const beganAt = performance.now();
  const waits = new Waits();
  let name = '';
  let view: LiveView | undefined;
  let isOver = false;
  let lastRetryAt = -Infinity;
  const say = (line: string): void => (view ? view.say(line) : void stderr.write(`${line}\n`));

  const openView = async (): Promise<void> => {
    const { drawTransfer, LiveView } = await import('./live-view.js');
    if (!isOver) view = new LiveView((columns) => drawTransfer(transfer, name, columns, waits.describe(transfer)));
  };
  const sayProgress = (): void => {
    const { progress, state } = transfer;
    const wait = waits.describe(transfer);
    if (wait) return say(name ? `${name}: ${wait}` : wait);
    if (state === 'connecting') return;
    const share = progress.size === undefined ? [] : [percent(progress.bytes, progress.size)];
    say(
      `${name}: ${state === 'merging' ? 'verifying and merging' : [...share, ...progressFacts(progress)].join(', ')}`,
    );
  };
  // Silence is counted from here.
  waits.describe(transfer);
  const isLive = stderr.isTTY && process.env.TERM !== 'dumb';
  const timer = isLive
    ? setTimeout(() => void openView(), LIVE_VIEW_AFTER_MS)
    : setInterval(sayProgress, PLAIN_LINE_EVERY_MS);
  const end = (): void => {
    isOver = true;
    clearTimeout(timer);
    view?.close();
    view = undefined;
  };

  transfer.on('started', ({ path: file, size, resumedBytes }) => {
    name = shortPath(file);
    if (resumedBytes > 0) say(`Resuming ${name} at ${percent(resumedBytes, size!)} (${formatBytes(resumedBytes)}).`);
  });
  transfer.on('warning', ({ message }) => say(printable(message)));
  transfer.on('retry', (retry) => {
    const { attempt, delayMs, error } = retry;
    waits.noteRetry(transfer, retry);
    // One broken connection among many is routine; a wait that the user can feel is news.
    const isFelt = attempt > 1 || delayMs >= 1000;
    if (!isFelt || performance.now() - lastRetryAt < 1000) return;
    lastRetryAt = performance.now();
    say(`${error.message}. Retry ${attempt} in ${formatDuration(delayMs / 1000)}.`);
  });
  transfer.on('completed', (result) => {
    end();
    say(summary(result, (performance.now() - beganAt) / 1000));
  });
  transfer.on('unfinished', ({ error, resumable }) => {
    end();
    const { bytes, size } = transfer.progress;
    if (resumable && size) {
      const left = formatBytes(size - bytes);
      say(`${name} stopped at ${percent(bytes, size)}, with ${left} left. Run the same command to resume.`);
    } else if (error.code === 'CANCELLED' && interruption?.aborted) say('Stopped.');
  });
}
