/** 53 well-mixed bits of a text, never 0. File names and stored records hold it, so it must not change. */
export function fingerprint(text: string): number {
  let low = 0x243f6a88;
  let high = 0x13198a2e ^ text.length;
  for (let index = 0; index < text.length + 4; index++) {
    low = Math.imul(low ^ (index < text.length ? text.charCodeAt(index) : 0), 0x9e3779b1);
    low ^= low >>> 15;
    high = Math.imul(high + low, 0x85ebca77);
    high ^= high >>> 13;
    low = (low + high) | 0;
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0) || 1;
}

/** While a table is small, moving its entries costs more than its memory does. */
const QUICK_GROWTH_BELOW = 2 ** 14;

/** Maps fingerprints to numbers in 16 bytes a slot. A `Map` of a million names would take several times as much. */
export class FingerprintTable {
  /** Pairs of key and value, found by linear probing. */
  #slots = new Float64Array(2 * 256);
  size = 0;

  get(key: number): number | undefined {
    const at = this.#find(key);
    return this.#slots[at] === 0 ? undefined : this.#slots[at + 1];
  }

  set(key: number, value: number): void {
    const at = this.#find(key);
    if (this.#slots[at] === 0) this.size++;
    this.#slots[at] = key;
    this.#slots[at + 1] = value;
    if (this.size > (this.#slots.length / 2) * 0.8) this.#grow();
  }

  #find(key: number): number {
    const mask = this.#slots.length - 1;
    let at = (key << 1) & mask;
    while (this.#slots[at] !== 0 && this.#slots[at] !== key) at = (at + 2) & mask;
    return at;
  }

  #grow(): void {
    const old = this.#slots;
    const slots = (this.#slots = new Float64Array(old.length * (old.length < QUICK_GROWTH_BELOW ? 8 : 2)));
    for (let from = 0; from < old.length; from += 2) {
      const key = old[from]!;
      if (key === 0) continue;
      const at = this.#find(key);
      slots[at] = key;
      slots[at + 1] = old[from + 1]!;
    }
  }
}
