const FIRST_SLOTS = 64;

/**
 * Maps ids that count up to values that come and go. A long-lived `Map` would keep all that passed through it alive
 * until a full garbage collection.
 */
export class IdTable<Value extends { readonly id: number }> {
  #slots = Array.from<Value | undefined>({ length: FIRST_SLOTS });
  /** Those that have outlived a turn of the ring. */
  readonly #old = new Map<number, Value>();
  size = 0;

  add(value: Value): void {
    if (++this.size > this.#slots.length / 4) this.#grow();
    this.#put(value);
  }

  get(id: number): Value | undefined {
    const value = this.#slots[id % this.#slots.length];
    return value?.id === id ? value : this.#old.get(id);
  }

  /** Removes a value, and returns it. */
  take(id: number): Value | undefined {
    const value = this.get(id);
    if (!value) return undefined;
    const at = id % this.#slots.length;
    if (this.#slots[at] === value) this.#slots[at] = undefined;
    else this.#old.delete(id);
    this.size--;
    return value;
  }

  values(): Value[] {
    return [...this.#old.values(), ...this.#slots.filter((value) => value !== undefined)];
  }

  #put(value: Value): void {
    const at = value.id % this.#slots.length;
    const older = this.#slots[at];
    if (older) this.#old.set(older.id, older);
    this.#slots[at] = value;
  }

  #grow(): void {
    const values = this.values();
    this.#slots = Array.from({ length: 4 * this.#slots.length });
    this.#old.clear();
    for (const value of values) this.#put(value);
  }
}
