// Fresh memory for each small file costs more in page faults and garbage collection than its bytes cost to copy.
import { MiB } from './units.js';

const SMALLEST_POWER = 12;
const MOST_SPARE_BYTES = 16 * MiB;

/** By the power of two that is their size. */
const spare: ArrayBufferLike[][] = [];
const lent = new WeakSet<ArrayBufferLike>();
let spareBytes = 0;

const powerFor = (length: number): number => Math.max(SMALLEST_POWER, 32 - Math.clz32(Math.max(1, length) - 1));

/** It holds old bytes. One that is not given back is garbage like any other. */
export function borrowBuffer(length: number): Uint8Array {
  const power = powerFor(length);
  let memory = spare[power]?.pop();
  if (memory) spareBytes -= memory.byteLength;
  else lent.add((memory = Buffer.allocUnsafeSlow(2 ** power).buffer));
  return new Uint8Array(memory, 0, length);
}

/** Only once, and only when nothing uses the bytes any more. Any other buffer is left alone. */
export function giveBackBuffer({ buffer, length }: Uint8Array): void {
  if (length === 0 || spareBytes >= MOST_SPARE_BYTES || !lent.has(buffer)) return;
  (spare[powerFor(buffer.byteLength)] ??= []).push(buffer);
  spareBytes += buffer.byteLength;
}
