import { Worker } from 'node:worker_threads';
import { noteNoThreads, workerFile } from '../../common/installed.js';
import { MiB } from '../../common/units.js';
import { copyShared } from '../ring.js';
import { newDraft, removeDraft, type SmallFile } from './stage.js';
import { addToBatch, aligned, filesOfBatch, type SaverSetup, type WriteBatch } from './write-batch.js';

const BATCH_BYTES = MiB;
const BATCH_FILES = 64;
const BATCHES = 6;
/** How long a batch waits to be filled. */
const LINGER_MS = 4;

/** It gets the bytes back if they were not saved. */
type OnSaved = (unsaved: Uint8Array | undefined) => void;

interface Load {
  batch: WriteBatch;
  callbacks: OnSaved[];
  end: number;
}

/** Saves small files in batches. It is a bare worker, since starting Piscina takes as long as a thousand files. */
export class SaverThread {
  readonly #worker: Worker;
  readonly #memory: Buffer;

  readonly #freeStarts = Array.from({ length: BATCHES }, (_, index) => index * BATCH_BYTES);
  readonly #sent: Load[] = [];
  readonly #linger = setTimeout(() => this.#send(), LINGER_MS);
  readonly #awaitingReport: (() => void)[] = [];
  #filling: Load | undefined;

  constructor(folder: string) {
    const memory = new SharedArrayBuffer(BATCHES * BATCH_BYTES);
    this.#memory = Buffer.from(memory);

    const draft = newDraft(folder);
    try {
      this.#worker = new Worker(workerFile('saver'), {
        workerData: { folder, draft, memory } satisfies SaverSetup,
        // The caller's flags are not meant for this thread.
        execArgv: [],
      });
    } catch (error) {
      noteNoThreads(error);
      throw error;
    }
    this.#worker.on('message', (unsaved: number[]) => this.#report(unsaved));
    this.#worker.on('error', noteNoThreads).once('exit', () => this.#giveUp(draft));
    this.#worker.unref();
  }

  /** Copies the bytes. False if the thread has enough to do, or is gone. */
  take(file: SmallFile, onSaved: OnSaved): boolean {
    const { bytes } = file;
    if (bytes.length > BATCH_BYTES) return false;
    if (this.#filling && this.#filling.end + bytes.length > this.#filling.batch.start + BATCH_BYTES) this.#send();
    const load = this.#filling ?? this.#begin();
    if (!load) return false;
    copyShared(bytes, this.#memory, load.end);
    load.end += aligned(bytes.length);
    addToBatch(load.batch, file);
    if (load.callbacks.push(onSaved) === BATCH_FILES) this.#send();
    return true;
  }

  async close(): Promise<void> {
    clearTimeout(this.#linger);
    this.#send();
    while (this.#sent.length > 0) await new Promise<void>((resolve) => this.#awaitingReport.push(resolve));
    await this.#worker.terminate();
  }

  #begin(): Load | undefined {
    const start = this.#freeStarts.pop();
    if (start === undefined) return undefined;
    this.#linger.refresh();
    return (this.#filling = {
      batch: { start, values: [] },
      callbacks: [],
      end: start,
    });
  }

  #send(): void {
    if (!this.#filling) return;
    if (this.#sent.push(this.#filling) === 1) this.#worker.ref();
    this.#worker.postMessage(this.#filling.batch);
    this.#filling = undefined;
  }

  #report(unsaved: number[]): void {
    const { batch, callbacks } = this.#sent.shift()!;
    if (this.#sent.length === 0) this.#worker.unref();
    this.#freeStarts.push(batch.start);
    const files = unsaved.length > 0 ? filesOfBatch(batch, this.#memory.buffer) : [];
    callbacks.forEach((onSaved, index) =>
      onSaved(unsaved.includes(index) ? Buffer.from(files[index]!.bytes) : undefined),
    );
    for (const resolve of this.#awaitingReport.splice(0)) resolve();
  }

  #giveUp(draft: string): void {
    removeDraft(draft);
    this.#send();
    while (this.#sent.length > 0) this.#report([...this.#sent[0]!.callbacks.keys()]);
    this.#freeStarts.length = 0;
  }
}
