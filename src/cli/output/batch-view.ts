import path from 'node:path';
import stringWidth from 'string-width';
import { formatBytes, maskUrl, printable } from '../../common/text.js';
import type { Transfer } from '../../engine/transfer.js';
import { RateMeter } from '../../plan/rate-meter.js';
import { batchFacts, shareDone, type Tally } from './batch-tally.js';
import { drawBar, fitFacts, percent } from './drawing.js';
import { fitName, fitText, LiveView, paint, usableWidth } from './live-view.js';
import type { Waits } from './waits.js';

const PACE_WINDOW_MS = 10_000;
const LEAST_NAME_WIDTH = 16;
const FILE_BAR_WIDTH = 12;

type FileState = Pick<Transfer, 'progress' | 'state'> & { name: string; wait?: string | undefined };

interface Picture {
  share: number | undefined;
  facts: string[];
  files: FileState[];
}

/** The name, then as many of share, rate, size and bar as leave it room. Columns line up from file to file. */
function drawFile({ name, state, progress: { bytes, size, bytesPerSecond } }: FileState, width: number): string {
  const doing = { connecting: 'waiting', paused: 'paused', merging: 'verifying' }[state as string];
  const wanted = [
    (size === undefined ? '' : percent(bytes, size)).padStart(4),
    (doing ?? `${formatBytes(bytesPerSecond)}/s`).padStart(12),
    (state === 'connecting' ? '' : formatBytes(size ?? bytes)).padStart(10),
    size ? drawBar(bytes / size, FILE_BAR_WIDTH) : ' '.repeat(FILE_BAR_WIDTH),
  ];
  while (wanted.length > 0 && wanted.join(' ').length + LEAST_NAME_WIDTH >= width) wanted.pop();
  const nameWidth = wanted.reduce((room, cell) => room - cell.length - 1, width);
  const fitted = fitName(name, nameWidth);
  const [share, rate, total, bar] = wanted;
  const cells = [total, bar && paint('green', bar), share, rate].filter((cell) => cell !== undefined);
  return [fitted + ' '.repeat(Math.max(0, nameWidth - stringWidth(fitted))), ...cells].join(' ');
}

/** The cause gets whatever room a short name leaves. */
function drawWait(name: string, wait: string, width: number): string {
  if (width < LEAST_NAME_WIDTH) return fitText(wait, width);
  const fitted = fitName(name, Math.max(Math.floor(width / 3), width - stringWidth(wait) - 1));
  const room = width - stringWidth(fitted) - 1;
  const cause = fitText(wait, room);
  return `${fitted} ${' '.repeat(Math.max(0, room - stringWidth(cause)))}${paint('yellow', cause)}`;
}

/** One overall bar and a line for each running file, within the terminal's size. */
export function drawBatch({ share, facts, files }: Picture, columns: number, rows: number): string[] {
  const width = usableWidth(columns);
  const lines = [paint('bold', fitFacts(facts, width))];
  if (share !== undefined && width >= 10) {
    lines.unshift(`${paint('cyan', drawBar(share, width - 5))} ${percent(share, 1).padStart(4)}`);
  }
  // The cursor takes a row.
  const room = Math.max(0, rows - 1 - lines.length);
  const listed = files.length > room ? files.slice(0, Math.max(0, room - 1)) : files;
  lines.push(...listed.map((file) => (file.wait ? drawWait(file.name, file.wait, width) : drawFile(file, width))));
  if (listed.length < files.length)
    lines.push(paint('dim', `and ${files.length - listed.length} more`.slice(0, width)));
  return lines.slice(0, Math.max(1, rows - 1));
}

export function openBatchView(tally: Tally, urlOf: (transfer: Transfer) => string, waits: Waits): LiveView {
  // Not the bytes of earlier runs, which come all at once.
  const passed = (): number => tally.meter.bytes + tally.sizes.skipped;
  const pace = new RateMeter(PACE_WINDOW_MS, performance.now(), passed());
  return new LiveView((columns) => {
    const { volume } = tally;
    const share = shareDone(tally);
    pace.record(performance.now(), passed());
    const hasPace = volume !== undefined && pace.perMs > 0 && pace.measuredMs > 1000;
    const facts = batchFacts(tally, hasPace ? Math.max(0, volume.total - volume.done) / pace.perMs / 1000 : undefined);
    const files = Array.from(tally.meter.active, (transfer) => ({
      name: printable(path.basename(transfer.path ?? maskUrl(urlOf(transfer)).replace(/\?.*/, ''))),
      state: transfer.state,
      progress: transfer.progress,
      wait: waits.describe(transfer, urlOf(transfer)),
    }));
    // Where rows are short, files that move matter more than those that wait.
    files.sort((a, b) => Number(a.state === 'connecting') - Number(b.state === 'connecting'));
    return drawBatch({ share, facts, files }, columns, process.stderr.rows || 24);
  });
}
