import { SaverThread, type OnSaved } from './saver-thread.js';
import { makeStage, newDraft, removeStage, StagedWriter } from './stage.js';

/** Fewer are saved sooner than a thread starts. */
const WORTH_A_THREAD_FILES = 128;

/** Saves many new small files below one folder. This thread writes only those that the other has no room for. */
export class Saver<Item> {
  readonly #folder: string;
  readonly #writer: StagedWriter;
  readonly #onSaved: OnSaved<Item>;
  #thread: SaverThread<Item> | undefined;
  #mayStartThread: boolean;
  #hasSaved = false;

  /** `folder` ends in a separator. */
  constructor(folder: string, mayUseThread: boolean, onSaved: OnSaved<Item>) {
    this.#folder = folder;
    this.#writer = new StagedWriter(folder, newDraft(folder));
    this.#onSaved = onSaved;
    this.#mayStartThread = mayUseThread;
  }

  /** Announces how many files there are at least. */
  expect(files: number): void {
    if (!this.#mayStartThread || files < WORTH_A_THREAD_FILES) return;
    this.#mayStartThread = false;
    try {
      this.#thread = new SaverThread(this.#folder, this.#onSaved);
    } catch {
      // As in a bundle without the worker files: the work stays here.
    }
  }

  /** The bytes are needed only during the call, and `onSaved` may be called within it. */
  save(item: Item, name: string, bytes: Uint8Array, modifiedMs: number | undefined): void {
    if (!this.#hasSaved) makeStage(this.#folder);
    this.#hasSaved = true;
    if (!this.#thread?.take(item, name, bytes, modifiedMs))
      this.#onSaved(item, this.#writer.save(name, bytes, modifiedMs));
  }

  /** Files that were given to it are saved first. */
  async close(): Promise<void> {
    this.#mayStartThread = false;
    await this.#thread?.close();
    if (this.#hasSaved) removeStage(this.#folder);
  }
}
