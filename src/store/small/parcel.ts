import type { StagedWriter } from './stage.js';

/** What the saving thread starts with. */
export interface SaverSetup {
  folder: string;
  draft: string;
  memory: SharedArrayBuffer;
}

/** Files for the saving thread, whose bytes lie one after another in the shared memory. Columns are cheap to send. */
export interface Parcel {
  start: number;
  names: string[];
  lengths: number[];
  modifiedMs: (number | undefined)[];
}

/** Returns the places in the parcel of the files that were not saved. */
export function saveParcel(writer: StagedWriter, memory: SharedArrayBuffer, parcel: Parcel): number[] {
  const unsaved: number[] = [];
  let at = parcel.start;
  parcel.names.forEach((name, index) => {
    const bytes = new Uint8Array(memory, at, parcel.lengths[index]);
    at += bytes.length;
    if (!writer.save(name, bytes, parcel.modifiedMs[index])) unsaved.push(index);
  });
  return unsaved;
}
