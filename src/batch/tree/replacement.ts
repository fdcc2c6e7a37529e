import fs from 'node:fs';
import { lstat } from '../../store/file-calls.js';
import { BlockhaulError } from '../../common/errors.js';
import { toNative } from '../../common/paths.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { Outcome } from '../outcome.js';
import { aliasOf, ifAllowed } from './local-files.js';

type Completed = Extract<Outcome, { status: 'completed' }>;

/**
 * A file, folder or link that is to take the place of something of another kind. It is made under an alias, and the
 * old one stays until it is whole. The outcomes of its files wait until then too.
 */
export class Replacement {
  readonly file: string;
  readonly alias: string;
  /** Its path in the listing. */
  readonly entry: string;
  readonly isFolder: boolean;
  /** The old one is a folder with content, which only the deleter may remove. */
  needsDeleting = false;
  hasFailure = false;
  readonly #isDryRun: boolean;
  readonly #held: Completed[] = [];

  constructor(file: string, { path, kind }: { path: string; kind: string }, isDryRun = false) {
    this.file = file;
    this.alias = aliasOf(file);
    this.entry = path;
    this.isFolder = kind === 'folder';
    this.#isDryRun = isDryRun;
    this.discard();
  }

  hold(outcome: Completed): void {
    this.#held.push({ ...outcome, path: this.file + outcome.path.slice(this.alias.length) });
  }

  /** Gives it its name. A folder that has the name must be empty by now. */
  async commit(guard: FileGuard): Promise<Outcome[]> {
    const old = this.#isDryRun ? undefined : lstat(this.file);
    if (old?.isDirectory()) fs.rmdirSync(toNative(this.file));
    else if (old && this.isFolder) await guard.remove(this.file, false);
    else if (old) await guard.beforeReplacing(this.file);
    if (!this.#isDryRun) fs.renameSync(this.alias, toNative(this.file));
    return this.#held;
  }

  /** The old one stays, and all that had arrived fails. */
  abandon(error: BlockhaulError): Outcome[] {
    this.discard();
    return this.#held.map(({ job }) => ({ status: 'failed', job, line: job.line, error }));
  }

  /** `why` is a clause. */
  refusal(why: string): BlockhaulError {
    return new BlockhaulError('FILE_EXISTS', `${this.file} is of another kind at the source, and was kept: ${why}.`);
  }

  discard(): void {
    if (!this.#isDryRun) ifAllowed(() => fs.rmSync(this.alias, { recursive: true, force: true }));
  }
}
