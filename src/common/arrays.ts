/**
 * Removes an item, and puts the last in its place. Running transfers are kept in arrays because a long-lived `Set` holds
 * on to what passed through it until a full garbage collection.
 */
export function removeFrom<T>(items: T[], item: T): void {
  const at = items.indexOf(item);
  if (at < 0) return;
  const last = items.pop()!;
  if (at < items.length) items[at] = last;
}

/** Knows its place in the one array that holds it, which spares a search among thousands. */
export interface Indexed {
  index: number;
}

export function addIndexed<T extends Indexed>(items: T[], item: T): void {
  item.index = items.push(item) - 1;
}

export function removeIndexed<T extends Indexed>(items: T[], item: T): void {
  if (item.index < 0) return;
  const last = items.pop()!;
  if (last !== item) items[(last.index = item.index)] = last;
  item.index = -1;
}
