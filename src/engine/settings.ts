import { availableParallelism } from 'node:os';
import { invalidInput } from '../common/errors.js';
import { KiB } from '../common/units.js';
import { parseProxy } from '../net/proxy-choice.js';
import type { DownloadOptions, EngineOptions, SourceOptions, StreamOptions } from './options.js';

export interface Settings {
  connections: number;
  threads: number;
  retries: number;
  timeoutMs: number;
  /** How long the beginning of a response may take. */
  firstByteMs: number;
  /** The user has set no number of retries, so it may depend on the host. */
  hasUsualRetries: boolean;
  /** The user has set no number of connections, which would bound the requests at once too. */
  hasUsualConnections: boolean;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** An archive that is made on request may take two minutes. */
const USUAL_FIRST_BYTE_MS = 135_000;
const SMALLEST_WINDOW = 256 * KiB;

export function checkCount(
  name: string,
  value: number | undefined,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
): void {
  if (value === undefined || (Number.isInteger(value) && value >= least && value <= most)) return;
  const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
  throw invalidInput(`${name} must be a whole number ${range}, not ${String(value)}.`);
}

export function settingsFrom(options: EngineOptions): Settings {
  const { connections = 16, retries = 8, timeoutMs = 30_000, limitRate, proxy, ca } = options;
  const { threads = Math.min(availableParallelism(), 16) } = options;
  checkCount('connections', connections, 1, 1024);
  checkCount('threads', threads, 0, 256);
  if (retries !== Infinity) checkCount('retries', retries, 0);
  checkCount('timeoutMs', timeoutMs, 1, LONGEST_TIMER_MS);
  checkRate(limitRate);
  if (proxy) parseProxy(proxy);
  if (ca !== undefined && !String(ca).includes('CERTIFICATE-----'))
    throw invalidInput('ca must hold certificates in PEM form.');
  if (options.key !== undefined && options.cert === undefined)
    throw invalidInput('A key needs its certificate. Give cert (--cert) too.');
  const firstByteMs = options.timeoutMs ?? USUAL_FIRST_BYTE_MS;
  return {
    connections,
    threads,
    retries,
    timeoutMs,
    firstByteMs,
    hasUsualRetries: options.retries === undefined,
    hasUsualConnections: options.connections === undefined,
  };
}

export function checkBackupDir(backupDir: string | undefined): void {
  if (backupDir === '')
    throw invalidInput('The name of the backup folder is empty. Name one, or leave --backup-dir out.');
}

export function checkDownloadOptions(options: DownloadOptions): void {
  const { blockSize, blocks, out, overwrite, skipExisting } = options;
  checkBackupDir(options.backupDir);
  if (overwrite && skipExisting)
    throw invalidInput('A file that is there is either skipped or overwritten. Give one of the two.');
  checkCount('blockSize', blockSize, KiB);
  checkCount('blocks', blocks, 1);
  if (blockSize !== undefined && blocks !== undefined)
    throw invalidInput('Give a block size or a block count, not both.');
  if (out !== undefined && /(^|\/)\.{0,2}$|\0/.test(out)) {
    throw invalidInput(`"${out}" is not the name of a file. To name a folder, use -d.`);
  }
}

export function checkStreamOptions({ window }: StreamOptions): void {
  checkCount('window', window, SMALLEST_WINDOW, 2 ** 31);
}

export function checkRate(limitRate: number | undefined): void {
  if (limitRate !== undefined && !(limitRate >= 1 && Number.isFinite(limitRate))) {
    throw invalidInput(`limitRate must be at least 1 byte a second, not ${String(limitRate)}.`);
  }
}

export function checkSourceOptions({ range, limitRate, priority }: SourceOptions): void {
  checkRate(limitRate);
  if (priority !== undefined && !Number.isFinite(priority))
    throw invalidInput(`priority must be a number, not ${String(priority)}.`);
  if (range === undefined) return;
  checkCount("The range's start", range.start, 0);
  if (range.end !== Infinity) checkCount("The range's end", range.end, range.start ?? 0);
}
