/** For each of `cells` equal slices of a file, the share that the extents cover, from 0 to 1. */
export function coverage(size: number, extents: Iterable<[start: number, end: number]>, cells: number): number[] {
  const shares = Array.from({ length: cells }, () => 0);
  for (const [start, end] of extents) {
    const from = (start / size) * cells;
    const to = (end / size) * cells;
    for (let cell = Math.floor(from); cell < Math.min(to, cells); cell++) {
      shares[cell]! += Math.min(to, cell + 1) - Math.max(from, cell);
    }
  }
  return shares;
}
