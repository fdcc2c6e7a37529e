const LEAST = 2;
/** Beats without a finished job after which a worker takes one more, in case those that it has are stuck. */
const BEATS_OF_PATIENCE = 8;

export interface Standing {
  waiting: number;
  workers: number;
  /** This worker's running jobs, and how many it has ended so far. */
  active: number;
  ended: number;
}

/**
 * How many jobs a worker should hold. A job that is taken is lost to the others, so a worker starts small, while
 * they may still be starting or waking, and holds fewer as the queue runs dry. Then all of them finish together.
 */
export class JobQuota {
  readonly #most: number;
  #ceiling = LEAST;
  #ended = 0;
  #idleBeats = 0;

  constructor(most: number) {
    this.#most = most;
  }

  /** Asked once a beat. */
  next({ waiting, workers, active, ended }: Standing): number {
    if (waiting + active === 0) this.#ceiling = LEAST;
    const ceiling = Math.min(this.#most, this.#ceiling);
    this.#ceiling = ceiling * 2;
    this.#idleBeats = ended === this.#ended ? this.#idleBeats + 1 : 0;
    this.#ended = ended;
    if (waiting === 0 || workers <= 1) return ceiling;
    const isStuck = this.#idleBeats > 0 && this.#idleBeats % BEATS_OF_PATIENCE === 0;
    return Math.min(ceiling, Math.max(LEAST, Math.ceil(waiting / workers), isStuck ? active + 1 : 0));
  }
}
