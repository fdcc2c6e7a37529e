/** The files of a listing that have begun and not ended. */
export class PendingFiles {
  count = 0;
  #waiting: { count: number; resolve: () => void } | undefined;

  remove(): void {
    if (--this.count === this.#waiting?.count) this.#waiting.resolve();
  }

  async fallTo(count: number): Promise<void> {
    if (this.count > count) await new Promise<void>((resolve) => (this.#waiting = { count, resolve }));
  }
}
