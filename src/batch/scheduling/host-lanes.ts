/** So many folders take turns at the most. */
const MOST_INTERLEAVED = 64;

export interface LaneItem {
  host: string;
  /** Replaces the width of its lane. */
  width?: number | undefined;
  folder?: string | undefined;
}

/** Items of one folder that came in a row. */
interface Run<Item> {
  folder: string | undefined;
  items: Item[];
}

interface Lane<Item> {
  host: string;
  width: number | undefined;
  running: number;
  runs: Run<Item>[];
  turn: number;
}

/** Waiting items, in order for each host. The host with the fewest running goes next, so a slow one holds up no other. */
export class HostLanes<Item extends LaneItem> {
  readonly #widthOf: (host: string) => number;
  readonly #lanes = new Map<string, Lane<Item>>();
  /** Lanes with items that wait, in the order of their turns. */
  readonly #turns = new Set<Lane<Item>>();
  waiting = 0;

  constructor(widthOf: (host: string) => number) {
    this.#widthOf = widthOf;
  }

  get hosts(): number {
    return this.#lanes.size;
  }

  add(item: Item): void {
    const { host, width, folder } = item;
    let lane = this.#lanes.get(host);
    if (!lane) this.#lanes.set(host, (lane = { host, width, running: 0, runs: [], turn: 0 }));
    const last = lane.runs.at(-1);
    if (!last) this.#turns.add(lane);
    // A short run is quick to take from the front of.
    if (last && last.folder === folder && last.items.length < 1_024) last.items.push(item);
    else lane.runs.push({ folder, items: [item] });
    this.waiting++;
  }

  /** The next item, which counts as running until `finish`. With `interleaves`, the folders of a lane take turns. */
  start(interleaves = false): Item | undefined {
    let best: Lane<Item> | undefined;
    for (const lane of this.#turns) {
      if (lane.running < Math.min(lane.width ?? this.#widthOf(lane.host), best?.running ?? Infinity)) best = lane;
      // Few lanes can be running, so this ends the search early however many hosts there are.
      if (lane.running === 0) break;
    }
    if (!best) return undefined;
    const { runs } = best;
    const at = interleaves ? ++best.turn % Math.min(runs.length, MOST_INTERLEAVED) : 0;
    const item = runs[at]!.items.shift();
    if (runs[at]!.items.length === 0) runs.splice(at, 1);
    best.running++;
    this.waiting--;
    if (runs.length === 0 || this.#turns.size > 1) {
      this.#turns.delete(best);
      if (runs.length > 0) this.#turns.add(best);
    }
    return item;
  }

  finish({ host }: Item): void {
    const lane = this.#lanes.get(host);
    if (lane && --lane.running === 0 && lane.runs.length === 0) this.#lanes.delete(host);
  }
}
