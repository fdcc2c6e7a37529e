import path from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { BlockhaulError, invalidInput, localFault } from '../../common/errors.js';
import { isWithin } from '../../common/paths.js';
import { printable } from '../../common/text.js';
import type { FileGuard } from '../../engine/download/file-guard.js';
import type { Stop } from '../../engine/stop.js';
import { realPathOf } from '../../store/protected-files.js';
import type { BatchOptions } from '../options.js';
import type { Outcome } from '../outcome.js';
import { DeletionPlan, type MirroredFolder } from './deletion-plan.js';
import { KeptPaths } from './kept-paths.js';
import { LinksLeftOut } from './links.js';
import { nearestAbove, OWNER, tryToChmod, tryToDate } from './local-files.js';
import type { Replacement } from './replacement.js';

const STEPS_A_TURN = 256;
const MOST_DOUBTS_TOLD = 20;

const failureOf = (error: BlockhaulError): Outcome => ({ status: 'failed', job: undefined, line: undefined, error });

/** Deletes what the sources of a batch no longer have: last of all, and only if nothing has failed. */
export class Deleter {
  readonly #options: BatchOptions;
  readonly #guard: FileGuard;
  readonly #root: string;
  readonly #kept = new KeptPaths();
  readonly #folders: MirroredFolder[] = [];
  readonly #replacements = new Set<Replacement>();
  #lastFolder = { named: '', real: '' };
  #failures = 0;
  #steps = 0;

  /** `root` is the batch's folder. */
  constructor(options: BatchOptions, root: string, guard: FileGuard) {
    this.#options = options;
    this.#root = root;
    this.#guard = guard;
  }

  /** Throws for a folder that nobody would have cleared on purpose. `isNamed`: its job has given the path. */
  checkTarget(folder: string, label: string, isNamed: boolean): void {
    const real = realPathOf(folder);
    if (real === path.parse(real).root && process.platform !== 'win32')
      throw invalidInput(`--delete would clear the whole file system of all that ${label} lacks. Check -d and -o.`);
    if (isNamed || this.#options.dir || !isWithin(folder, this.#root)) return;
    throw invalidInput(`--delete would clear the working folder of all that ${label} lacks. Name the folder with -d.`);
  }

  /** For a folder whose listing has reached its end. */
  add(folder: MirroredFolder): void {
    this.#folders.push(folder);
  }

  /** Keeps an absolute path, and the folders above it. */
  keep(file: string, isFolder: boolean): void {
    this.#kept.add(file, isFolder);
  }

  /** Takes over a file or link that is whole, and waits for a folder to go. */
  replace(replacement: Replacement): void {
    this.#replacements.add(replacement);
  }

  note(outcomes: readonly Outcome[]): void {
    for (const outcome of outcomes) {
      if (outcome.status === 'completed') this.keep(outcome.path, false);
      if (outcome.status === 'completed' && outcome.job.entry === undefined) this.#keepUnderRealName(outcome.path);
      if (outcome.status === 'failed' && !(outcome.error instanceof LinksLeftOut)) this.#failures++;
    }
  }

  /** Returns the outcomes of the files that have waited for it, and a failure for whatever it could not do. */
  async run(stop: Stop): Promise<Outcome[]> {
    if (this.#failures > 0) return this.#giveUp('something failed', 'Mend that, or leave it out with --exclude.');
    const replaced = new Set(Array.from(this.#replacements, ({ file }) => file));
    const plan = new DeletionPlan(this.#folders, this.#kept, this.#guard, replaced);
    for (const step of plan.make(stop.signal))
      await (step?.catch((error: unknown) => Promise.reject(stop.reason ?? error)) ?? this.#step(stop));
    for (const doubt of [...plan.doubts].slice(0, MOST_DOUBTS_TOLD)) this.#options.onWarning?.(printable(doubt));
    const untold = plan.doubts.size - MOST_DOUBTS_TOLD;
    if (untold > 0) this.#options.onWarning?.(`Nothing was deleted from ${untold} more folders, for such reasons.`);
    const stuck = [...replaced].find((file) => !plan.cleared.has(file));
    if (stuck)
      return this.#giveUp(`not all that is in ${stuck} may be deleted`, 'Move that folder away, then run again.');
    const { length } = plan.doomed;
    const { maxDelete = Infinity } = this.#options;
    if (length <= maxDelete) return [...plan.failures.map(failureOf), ...(await this.#carryOut(plan, stop))];
    const message = `Nothing was deleted: ${length} files and folders would go, and --max-delete allows ${maxDelete}. Check the source, and raise the limit if that is right.`;
    const error = new BlockhaulError('LIMIT_EXCEEDED', message);
    return [failureOf(error), ...this.#abandon('more would go than --max-delete allows')];
  }

  /** Removes what has waited in vain. */
  close(): void {
    for (const replacement of this.#replacements) replacement.discard();
  }

  /** A job's folder may be reached through a link, and be swept under its real name. */
  #keepUnderRealName(file: string): void {
    const named = path.dirname(file);
    if (named !== this.#lastFolder.named)
      this.#lastFolder = {
        named,
        real: path.join(this.#root, path.relative(realPathOf(this.#root), realPathOf(named))),
      };
    if (this.#lastFolder.real !== named) this.keep(path.join(this.#lastFolder.real, path.basename(file)), false);
  }

  #giveUp(why: string, advice: string): Outcome[] {
    this.#options.onWarning?.(printable(`Nothing was deleted, since ${why}. ${advice}`));
    return this.#abandon(why);
  }

  #abandon(why: string): Outcome[] {
    return [...this.#replacements].flatMap((replacement) => replacement.abandon(replacement.refusal(why)));
  }

  /** Each folder is left with the time and mode that it had. */
  async #carryOut({ doomed, folders }: DeletionPlan, stop: Stop): Promise<Outcome[]> {
    const { dryRun, onDelete } = this.#options;
    const outcomes: Outcome[] = [];
    const changed = dryRun ? [] : [...folders];
    const sealed = changed.filter(([, { mode }]) => (mode & OWNER) !== OWNER);
    const notEmpty = new Set<string>();
    const replaced = new Map(Array.from(this.#replacements, (each) => [each.file, each]));
    for (const [folder, { mode }] of sealed) tryToChmod(folder, mode | OWNER);
    try {
      for (const deletion of doomed) {
        await this.#step(stop);
        const { path: file, isFolder } = deletion;
        const error =
          dryRun || notEmpty.has(file)
            ? undefined
            : await this.#guard.remove(file, isFolder).catch((thrown: unknown) => localFault(thrown, file));
        if (error) outcomes.push(failureOf(error));
        if (error || notEmpty.has(file)) notEmpty.add(path.dirname(file));
        else onDelete?.(deletion);
      }
      for (const replacement of this.#replacements)
        outcomes.push(
          ...(await replacement
            .commit(this.#guard)
            .catch((thrown: unknown) => replacement.abandon(localFault(thrown, replacement.file)))),
        );
    } finally {
      // A name may belong to a file or a link by now.
      const isLeft = (folder: string): boolean => nearestAbove(replaced, folder) === undefined;
      for (const [folder, { mtimeMs }] of changed) if (isLeft(folder)) tryToDate(folder, mtimeMs);
      for (const [folder, { mode }] of sealed) if (isLeft(folder)) tryToChmod(folder, mode);
    }
    return outcomes;
  }

  #step(stop: Stop): Promise<void> | undefined {
    stop.check();
    return ++this.#steps % STEPS_A_TURN === 0 ? nextTurn() : undefined;
  }
}
