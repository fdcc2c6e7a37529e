import { SaverThread } from './saver-thread.js';
import { isDirectlyIn, makeStage, newDraft, removeStage, StagedWriter, type SmallFile } from './stage.js';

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

  /**
   * False if it does not try. Otherwise the bytes are needed only during the call, and the promise has a copy of them
   * if the file was not saved, for whatever reason. It never replaces one.
   */
  save(file: SmallFile): Promise<Uint8Array | undefined> | false {
    const writer = this.#writer;
    if (!writer || this.#isClosed) return false;
    if (!this.#hasStage && (this.#hasStage = isDirectlyIn(this.#folder, file.file))) makeStage(this.#folder);
    return new Promise((resolve) => {
      if (!this.#thread?.take(file, resolve)) resolve(writer.save(file) ? undefined : Buffer.from(file.bytes));
    });
  }

  /** Files that were given to it are saved first. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#thread?.close();
    if (this.#hasStage) removeStage(this.#folder);
  }
}
