import { removeFrom } from '../../common/arrays.js';
import { descriptorLimit } from '../../common/descriptor-limit.js';
import type { EngineCore } from '../../engine/core.js';
import type { Transfer } from '../../engine/transfer.js';
import { HostLanes } from './host-lanes.js';

const PLACES = { fewest: 64, mostForHosts: 256 };
/** Bounds the memory of transfers that wait. */
const MOST_UNDER_WAY = 2_048;
/** A file needs a socket and a descriptor of its own, and kept connections need some too. */
const DESCRIPTORS_A_FILE = 4;
/** A file on a stream takes a fraction of a place, since many share a socket. */
const STREAM_WEIGHT = 1 / 16;
const TICK_MS = 250;

/** Something that waits for its turn. It calls `leave` to give its place up. */
export interface Task {
  /** Names its lane. */
  host: string;
  width?: number | undefined;
  /** How many places it takes. */
  weight: number;
  start(leave: () => void): Transfer | void;
}

interface Running {
  task: Task;
  transfer: Transfer | void;
  /** The places that it takes now. */
  taken: number;
  isNew: boolean;
}

const isWaiting = ({ state, progress }: Transfer): boolean =>
  state === 'connecting' || state === 'paused' || (state === 'fetching' && progress.connections === 0);

/** Decides how many files of a batch are under way: more with more hosts, and none is counted while it only waits. */
export class Scheduler {
  readonly #core: EngineCore;
  /** The user's number, which counts every file in full. */
  readonly #concurrency: number | undefined;
  readonly #lanes: HostLanes<Task>;
  readonly #onStarted: () => void;
  readonly #running: Running[] = [];
  #taken = 0;
  #underWay = 0;
  #mostUnderWay: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStartDue = false;
  #isStarting = false;

  /** `onStarted` hears of tasks that began though none had ended. */
  constructor(core: EngineCore, concurrency: number | undefined, onStarted: () => void) {
    this.#onStarted = onStarted;
    this.#core = core;
    this.#concurrency = concurrency;
    // Twice as many, so that each connection which comes free finds a request waiting.
    this.#lanes = new HostLanes((host) => 2 * core.settings.connections + core.streamLimitOf(host));
  }

  get waiting(): number {
    return this.#lanes.waiting;
  }

  get hosts(): number {
    return this.#lanes.hosts;
  }

  add(task: Task): void {
    if (this.#concurrency !== undefined) task.weight = Math.ceil(task.weight);
    this.#lanes.add(task);
    if (this.#isStartDue || !this.#hasRoom) return;
    // Waiting for the jobs that are at hand lets every host among them have its share.
    this.#isStartDue = true;
    setImmediate(() => {
      this.#isStartDue = false;
      this.#startMore();
      this.#onStarted();
    });
  }

  get #hasRoom(): boolean {
    if (this.#concurrency !== undefined) return this.#taken < this.#concurrency;
    const usual = Math.max(PLACES.fewest, 4 * this.#core.settings.connections);
    if (this.#underWay < usual) return true;
    this.#mostUnderWay ??= Math.min(MOST_UNDER_WAY, descriptorLimit() / DESCRIPTORS_A_FILE);
    return (
      this.#underWay < this.#mostUnderWay && this.#taken < Math.max(usual, Math.min(this.hosts, PLACES.mostForHosts))
    );
  }

  #startMore(): void {
    if (this.#isStarting) return;
    this.#isStarting = true;
    for (let task; this.#hasRoom && (task = this.#lanes.start());) this.#run(task);
    this.#isStarting = false;
  }

  #run(task: Task): void {
    if (this.#concurrency === undefined) {
      if (this.#core.streamLimitOf(task.host) > 0) task.weight *= STREAM_WEIGHT;
      this.#timer ??= setInterval(() => this.#recount(), TICK_MS).unref();
    }
    const running: Running = { task, transfer: undefined, taken: task.weight, isNew: true };
    let hasLeft = false;
    this.#running.push(running);
    this.#taken += task.weight;
    this.#underWay += task.weight;
    running.transfer = task.start(() => {
      if (hasLeft) return;
      hasLeft = true;
      removeFrom(this.#running, running);
      this.#taken -= running.taken;
      this.#underWay -= task.weight;
      this.#lanes.finish(task);
      this.#startMore();
    });
  }

  #recount(): void {
    for (const running of this.#running) {
      const taken = !running.isNew && running.transfer && isWaiting(running.transfer) ? 0 : running.task.weight;
      this.#taken += taken - running.taken;
      running.taken = taken;
      running.isNew = false;
    }
    this.#startMore();
    this.#onStarted();
    if (this.#running.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
