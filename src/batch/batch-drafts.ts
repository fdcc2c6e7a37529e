import { DraftRun } from '../store/drafts/draft-run.js';

/** The owners of a batch's drafts: one for its folder, and one for each place outside it that the user has named. */
export class BatchDrafts {
  readonly #runs = new Map<string, DraftRun>();
  #latest: DraftRun | undefined;

  /** Whether the file system that files now go to is slow. */
  get isDiskSlow(): boolean {
    return this.#latest?.isDiskSlow ?? false;
  }

  /** `root` is absolute. */
  below(root: string): DraftRun {
    let run = this.#runs.get(root);
    if (!run) this.#runs.set(root, (run = new DraftRun(root)));
    return (this.#latest = run);
  }

  async removeStages(below: string): Promise<void> {
    for (const run of this.#runs.values()) await run.removeStages(below);
  }

  /** For when no file is under way. They lock again when the next one is. */
  async close(mayHaveStrays: boolean): Promise<void> {
    await Promise.all(Array.from(this.#runs.values(), (run) => run.close(mayHaveStrays)));
  }
}
