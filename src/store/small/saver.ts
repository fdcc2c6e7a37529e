import type { Finish } from '../files.js';
import { SaverThread } from './saver-thread.js';
import { isDirectlyIn, makeStage, newDraft, removeStage, StagedWriter } from './stage.js';

/** Fewer are saved sooner than a thread starts. */
const MANY_FILES = 128;

/** Saves many new small files below one folder. This thread writes only those that the other has no room for. */
export class Saver {
  readonly #folder: string;
  readonly #mayUseThread: boolean;
  #writer: StagedWriter | undefined;
  #thread: SaverThread | undefined;
  #hasStage = false;
  #isClosed = false;

  /** `folder` ends in a separator. */
  constructor(folder: string, mayUseThread: boolean) {
    this.#folder = folder;
    this.#mayUseThread = mayUseThread;
  }

  /** Announces how many files there are at least. It saves none until they are many. */
  expect(files: number): void {
    if (this.#writer || this.#isClosed || files < MANY_FILES) return;
    this.#writer = new StagedWriter(this.#folder, newDraft(this.#folder));
    try {
      if (this.#mayUseThread) this.#thread = new SaverThread(this.#folder);
    } catch {
      // As in a bundle without the worker files: the work stays here.
    }
  }

  /** False if the file is not saved, for whatever reason. It never replaces one. */
  save(file: string, bytes: Uint8Array, finish: Finish): Promise<boolean> | false {
    const writer = this.#writer;
    if (!writer || this.#isClosed) return false;
    if (!this.#hasStage && (this.#hasStage = isDirectlyIn(this.#folder, file))) makeStage(this.#folder);
    return new Promise((resolve) => {
      if (!this.#thread?.take(file, bytes, finish, resolve))
        resolve(writer.save(file, bytes, finish.modifiedMs, finish.mode));
    });
  }

  /** Files that were given to it are saved first. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#thread?.close();
    if (this.#hasStage) removeStage(this.#folder);
  }
}
