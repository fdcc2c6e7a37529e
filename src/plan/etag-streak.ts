/** With four nodes that each have their own ETag, chance alone gives such a streak once in a thousand. */
const STREAK_THAT_MEANS_A_CHANGE = 24;
/** Many connections make a streak in an instant, before the answers with the first ETag have been seen. */
const SHORTEST_STREAK_MS = 400;
const ASKED_AT_ONCE = 8;
const DELAY_MS = 25;

/** Tells a site whose nodes each have their own ETag from a file that changed: then the first ETag stops appearing. */
export class EtagStreak {
  #count = 0;
  #since = 0;

  reset(): void {
    this.#count = 0;
  }

  /** Counts an answer with another ETag. Returns how long to wait before asking again, or undefined for a change. */
  note(now: number): number | undefined {
    if (this.#count++ === 0) this.#since = now;
    if (this.#count >= STREAK_THAT_MEANS_A_CHANGE && now - this.#since >= SHORTEST_STREAK_MS) return undefined;
    return this.#count <= ASKED_AT_ONCE ? 0 : DELAY_MS;
  }
}
