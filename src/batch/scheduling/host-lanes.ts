interface Lane<Item> {
  host: string;
  width: number | undefined;
  running: number;
  /** Items are taken from the end of `front`, which is refilled from `back`. */
  front: Item[];
  back: Item[];
}

/** Waiting items, in order for each host. The host with the fewest running goes next, so a slow one holds up no other. */
export class HostLanes<Item extends { host: string; width?: number }> {
  readonly #widthOf: (host: string) => number;
  readonly #lanes = new Map<string, Lane<Item>>();
  /** Lanes with items that wait, in the order of their turns. */
  readonly #turns = new Set<Lane<Item>>();
  waiting = 0;

  /** An item's `width` replaces `widthOf` for its lane. */
  constructor(widthOf: (host: string) => number) {
    this.#widthOf = widthOf;
  }

  get hosts(): number {
    return this.#lanes.size;
  }

  add(item: Item): void {
    this.#waitIn(item).back.push(item);
  }

  /** The next item, which counts as running until `finish`. */
  start(): Item | undefined {
    let best: Lane<Item> | undefined;
    for (const lane of this.#turns) {
      if (lane.running < Math.min(lane.width ?? this.#widthOf(lane.host), best?.running ?? Infinity)) best = lane;
      // Few lanes can be running, so this ends the search early however many hosts there are.
      if (lane.running === 0) break;
    }
    if (!best) return undefined;
    if (best.front.length === 0) best.front = best.back.splice(0).reverse();
    const item = best.front.pop();
    best.running++;
    this.waiting--;
    const hasMore = best.front.length + best.back.length > 0;
    if (!hasMore || this.#turns.size > 1) this.#turns.delete(best);
    if (hasMore) this.#turns.add(best);
    return item;
  }

  finish({ host }: Item): void {
    const lane = this.#lanes.get(host);
    if (lane && --lane.running === 0 && !this.#turns.has(lane)) this.#lanes.delete(host);
  }

  #waitIn({ host, width }: Item): Lane<Item> {
    let lane = this.#lanes.get(host);
    if (!lane) this.#lanes.set(host, (lane = { host, width, running: 0, front: [], back: [] }));
    this.#turns.add(lane);
    this.waiting++;
    return lane;
  }
}
