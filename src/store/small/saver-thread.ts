import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { MiB } from '../../common/units.js';
import { copyShared } from '../copy-shared.js';
import type { Parcel, SaverSetup } from './parcel.js';
import { newDraft, removeDraft } from './stage.js';

const PARCEL_BYTES = MiB;
const PARCEL_FILES = 64;
const PARCELS = 6;
/** How long a parcel waits to be filled. */
const LINGER_MS = 4;

export type OnSaved<Item> = (item: Item, isSaved: boolean) => void;

interface Load<Item> {
  parcel: Parcel;
  items: Item[];
  end: number;
}

/** Saves small files in parcels. It is a bare worker, since starting Piscina takes as long as a thousand files. */
export class SaverThread<Item> {
  readonly #worker: Worker;
  readonly #memory: Buffer;
  readonly #onSaved: OnSaved<Item>;
  readonly #freeStarts = Array.from({ length: PARCELS }, (_, index) => index * PARCEL_BYTES);
  readonly #sent: Load<Item>[] = [];
  readonly #linger = setTimeout(() => this.#send(), LINGER_MS);
  readonly #awaitingReport: (() => void)[] = [];
  #filling: Load<Item> | undefined;

  constructor(folder: string, onSaved: OnSaved<Item>) {
    const memory = new SharedArrayBuffer(PARCELS * PARCEL_BYTES);
    this.#memory = Buffer.from(memory);
    this.#onSaved = onSaved;
    const draft = newDraft(folder);
    this.#worker = new Worker(createRequire(import.meta.url).resolve('#saver'), {
      workerData: { folder, draft, memory } satisfies SaverSetup,
      // The caller's flags are not meant for this thread.
      execArgv: [],
    });
    this.#worker.on('message', (unsaved: number[]) => this.#report(unsaved));
    this.#worker.on('error', () => {}).once('exit', () => this.#giveUp(draft));
    this.#worker.unref();
  }

  /** Copies the bytes. False if the thread has enough to do, or is gone. */
  take(item: Item, name: string, bytes: Uint8Array, modifiedMs: number | undefined): boolean {
    if (bytes.length > PARCEL_BYTES) return false;
    if (this.#filling && this.#filling.end + bytes.length > this.#filling.parcel.start + PARCEL_BYTES) this.#send();
    const load = this.#filling ?? this.#begin();
    if (!load) return false;
    copyShared(bytes, this.#memory, load.end);
    load.end += bytes.length;
    load.parcel.names.push(name);
    load.parcel.lengths.push(bytes.length);
    load.parcel.modifiedMs.push(modifiedMs);
    if (load.items.push(item) === PARCEL_FILES) this.#send();
    return true;
  }

  async close(): Promise<void> {
    clearTimeout(this.#linger);
    this.#send();
    while (this.#sent.length > 0) await new Promise<void>((resolve) => this.#awaitingReport.push(resolve));
    await this.#worker.terminate();
  }

  #begin(): Load<Item> | undefined {
    const start = this.#freeStarts.pop();
    if (start === undefined) return undefined;
    this.#linger.refresh();
    return (this.#filling = { parcel: { start, names: [], lengths: [], modifiedMs: [] }, items: [], end: start });
  }

  #send(): void {
    if (!this.#filling) return;
    if (this.#sent.push(this.#filling) === 1) this.#worker.ref();
    this.#worker.postMessage(this.#filling.parcel);
    this.#filling = undefined;
  }

  #report(unsaved: number[]): void {
    const { parcel, items } = this.#sent.shift()!;
    if (this.#sent.length === 0) this.#worker.unref();
    this.#freeStarts.push(parcel.start);
    items.forEach((item, index) => this.#onSaved(item, !unsaved.includes(index)));
    for (const resolve of this.#awaitingReport.splice(0)) resolve();
  }

  #giveUp(draft: string): void {
    removeDraft(draft);
    this.#send();
    while (this.#sent.length > 0) this.#report([...this.#sent[0]!.items.keys()]);
    this.#freeStarts.length = 0;
  }
}
