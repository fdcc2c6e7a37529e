import type { StagedWriter } from './stage.js';

/** What the saving thread starts with. */
export interface SaverSetup {
  folder: string;
  draft: string;
  memory: SharedArrayBuffer;
}

/** Files for the saving thread, whose bytes lie one after another in the shared memory. Columns are cheap to send. */
export interface WriteBatch {
  start: number;
  names: string[];
  lengths: number[];
  modifiedMs: (number | undefined)[];
  modes: (number | undefined)[];
}

/** Returns the places in the batch of the files that were not saved. */
export function saveBatch(writer: StagedWriter, memory: SharedArrayBuffer, batch: WriteBatch): number[] {
  const unsaved: number[] = [];
  let at = batch.start;
  batch.names.forEach((name, index) => {
    const bytes = new Uint8Array(memory, at, batch.lengths[index]);
    at += bytes.length;
    if (!writer.save(name, bytes, batch.modifiedMs[index], batch.modes[index])) unsaved.push(index);
  });
  return unsaved;
}
