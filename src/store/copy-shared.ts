/** `fill` is a plain memcpy, where `set` and `copy` move unaligned shared memory a byte at a time. */
export function copyShared(from: Uint8Array, to: Buffer, at: number): void {
  if (from.length > 0) to.fill(from, at, at + from.length);
}
