import path from 'node:path';
import type { Deletion } from '../../batch/options.js';
import type { BlockhaulError } from '../../common/errors.js';
import { formatBytes, plural, printable } from '../../common/text.js';
import { Failures } from './batch-messages.js';
import { SOME_FILES_FAILED } from '../exit-codes.js';
import { jsonLine } from './json-events.js';

interface Flags {
  json?: boolean;
  quiet?: boolean;
  dryRun?: boolean;
}

const say = (line: string): unknown => process.stderr.write(`${printable(line)}\n`);
const emit = (type: string, details: object): unknown =>
  process.stdout.write(jsonLine({ version: 1, time: Date.now(), type, ...details }));

function printPlanned(action: string, file: string, size: number, { json }: Flags): void {
  const shown = path.isAbsolute(file) ? path.relative('.', file) + (file.endsWith('/') ? '/' : '') : file;
  if (json) emit('planned', { action, path: file, size });
  else process.stdout.write(`${action.padEnd(6)} ${printable(shown.startsWith('..') ? file : shown)}\n`);
}

/** Tells of what `--delete` removes. */
export class Deletions {
  readonly #flags: Flags;
  files = 0;
  folders = 0;
  size = 0;

  constructor(flags: Flags) {
    this.#flags = flags;
  }

  readonly record = (deletion: Deletion): void => {
    const { path: file, isFolder, size } = deletion;
    this[isFolder ? 'folders' : 'files']++;
    this.size += size;
    if (this.#flags.dryRun) printPlanned('delete', isFolder ? `${file}/` : file, size, this.#flags);
    else if (this.#flags.json) emit('deleted', deletion);
  };

  get summary(): string | undefined {
    if (this.files + this.folders === 0) return undefined;
    const folders = this.folders > 0 ? ` and ${plural(this.folders, 'folder')}` : '';
    return `${plural(this.files, 'file')}${folders} (${formatBytes(this.size)})`;
  }

  finish(): void {
    if (this.summary && !this.#flags.quiet) say(`Deleted ${this.summary}.`);
  }
}

/** Prints what a run would move or delete, a line each, and the totals. */
export class DryRunReport {
  readonly #flags: Flags;
  readonly #deletions: Deletions;
  readonly #action: string;
  readonly #failures = new Failures(say);
  readonly #counts = { files: 0, size: 0, skipped: 0, failed: 0 };

  constructor(flags: Flags, deletions: Deletions, action: 'fetch' | 'send' = 'fetch') {
    this.#flags = flags;
    this.#deletions = deletions;
    this.#action = action;
  }

  file(file: string, size: number, isThere: boolean): void {
    this.#counts[isThere ? 'skipped' : 'files']++;
    if (isThere) return;
    this.#counts.size += size;
    printPlanned(this.#action, file, size, this.#flags);
  }

  fail(error: BlockhaulError): void {
    const { code, message, retryable } = error;
    this.#counts.failed++;
    if (this.#flags.json) emit('failed', { error: { code, message, retryable } });
    this.#failures.add({ status: 'failed', job: undefined, line: undefined, error });
  }

  readonly warn = (message: string): void => {
    if (this.#flags.json) emit('warning', { message });
    if (!this.#flags.quiet) say(message);
  };

  /** Returns the exit code. `unsized` files are not in the total. */
  finish(unsized = 0): number {
    this.#failures.finish();
    const { files, size, skipped, failed } = this.#counts;
    const { summary, files: deleted, size: deletedSize } = this.#deletions;
    const parts = [
      `${this.#action} ${plural(files, 'file')} (${formatBytes(size)}${unsized > 0 ? `, and ${unsized} of unknown size` : ''})`,
      summary && `delete ${summary}`,
      skipped > 0 && `skip ${skipped}`,
      failed > 0 && `fail for ${failed}`,
    ];
    if (this.#flags.json) emit('plan', { ...this.#counts, unsized, deleted, deletedSize });
    if (!this.#flags.quiet) say(`Dry run: would ${parts.filter(Boolean).join(', ')}.`);
    return failed > 0 ? SOME_FILES_FAILED : 0;
  }
}
