import { addIndexed, removeIndexed } from '../../common/arrays.js';
import { descriptorLimit } from '../../common/descriptor-limit.js';
import type { TimeSlice } from '../../common/time-slice.js';
import { atEndOfTurn } from '../../common/turn.js';
import type { Context } from '../../engine/context.js';
import type { EngineCore } from '../../engine/core.js';
import { HostLanes, type LaneItem } from './host-lanes.js';

const PLACES = { fewest: 64, mostForHosts: 256 };
/** Bounds the memory of transfers that wait. */
const MOST_UNDER_WAY = 2_048;
/** A file needs a socket and a descriptor of its own, and kept connections need some too. */
const DESCRIPTORS_A_FILE = 4;
/** Files of one host that are being published, or wait for a connection, besides those that it is asked for. */
const MOST_SPARE = 128;
const TICK_MS = 250;

/** Something that waits for its turn, and then runs until the scheduler hears that it has `finished`. */
export abstract class Task implements LaneItem {
  abstract readonly host: string;
  /** One with a width of its own mostly waits, and takes no place. */
  width: number | undefined;
  folder: string | undefined;
  /** Set while it is a transfer. */
  status: Pick<Context, 'state' | 'isPaused' | 'progress'> | undefined;
  // These are the scheduler's own.
  weight = 0;
  /** The places that it takes now. */
  taken = 0;
  isNew = true;
  index = -1;

  abstract start(): void;
}

const isWaiting = ({ status }: Task): boolean =>
  status !== undefined &&
  (status.state === 'connecting' ||
    status.isPaused ||
    (status.state === 'fetching' && status.progress.connections === 0));

export interface SchedulerSetting {
  core: Pick<EngineCore, 'settings' | 'appetiteOf' | 'newTimeSlice'>;
  /** The user's number, which counts every file in full. */
  concurrency: number | undefined;
  disk: { readonly isDiskSlow: boolean };
  /** Hears that tasks have left the lanes. */
  onStarted: () => void;
}

/** Decides how many files of a batch are under way: more with more hosts, and none is counted while it only waits. */
export class Scheduler {
  readonly #setting: SchedulerSetting;
  readonly #lanes = new HostLanes<Task>((host) => this.widthOf(host));
  readonly #running: Task[] = [];
  /** It is asked for several times with each file, and holds for this turn of the event loop. */
  #latest: { host: string; width: number } | undefined;
  readonly #slice: TimeSlice;
  #taken = 0;
  #underWay = 0;
  #mostUnderWay: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStartDue = false;
  #isStarting = false;

  constructor(setting: SchedulerSetting) {
    this.#setting = setting;
    this.#slice = setting.core.newTimeSlice();
  }

  get waiting(): number {
    return this.#lanes.waiting;
  }

  get hosts(): number {
    return this.#lanes.hosts;
  }

  /** How many files of a host may be under way: so many that each connection which comes free finds one waiting. */
  widthOf(host: string): number {
    if (this.#latest?.host === host) return this.#latest.width;
    const { core, disk } = this.#setting;
    const { connections } = core.settings;
    const appetite = Math.max(connections, core.appetiteOf(host));
    const spare = disk.isDiskSlow ? MOST_SPARE : Math.min(Math.max(connections, appetite >> 1), MOST_SPARE);
    if (!this.#latest) atEndOfTurn(() => (this.#latest = undefined));
    return (this.#latest = { host, width: appetite + spare }).width;
  }

  add(task: Task): void {
    this.#lanes.add(task);
    // Waiting for the jobs that are at hand lets every host among them have its share.
    if (!this.#isStartDue && this.#hasRoom) this.#startSoon();
  }

  finished(task: Task): void {
    removeIndexed(this.#running, task);
    this.#taken -= task.taken;
    this.#underWay -= task.weight;
    this.#lanes.finish(task);
    this.#startMore();
  }

  get #hasRoom(): boolean {
    const { concurrency, core } = this.#setting;
    if (concurrency !== undefined) return this.#taken < concurrency;
    const usual = Math.max(PLACES.fewest, 4 * core.settings.connections);
    if (this.#underWay < usual) return true;
    this.#mostUnderWay ??= Math.min(MOST_UNDER_WAY, descriptorLimit() / DESCRIPTORS_A_FILE);
    return (
      this.#underWay < this.#mostUnderWay && this.#taken < Math.max(usual, Math.min(this.hosts, PLACES.mostForHosts))
    );
  }

  #startSoon(): void {
    if (this.#isStartDue) return;
    this.#isStartDue = true;
    setImmediate(() => {
      this.#isStartDue = false;
      this.#startMore();
    });
  }

  #startMore(): void {
    if (this.#isStarting) return;
    this.#isStarting = true;
    for (let task; this.#hasRoom && (task = this.#lanes.start(this.#setting.disk.isDiskSlow));) {
      this.#run(task);
      // A file begins with a look at its place, which blocks.
      if (!this.#slice.isOver) continue;
      this.#startSoon();
      break;
    }
    this.#isStarting = false;
    this.#setting.onStarted();
  }

  #run(task: Task): void {
    const { concurrency, core } = this.#setting;
    if (task.width === undefined) task.weight = 1;
    if (concurrency === undefined) {
      // Files that share sockets share places too.
      task.weight *= (2 * core.settings.connections) / this.widthOf(task.host);
      this.#timer ??= setInterval(() => this.#recount(), TICK_MS).unref();
    }
    addIndexed(this.#running, task);
    this.#taken += task.taken = task.weight;
    this.#underWay += task.weight;
    task.start();
  }

  #recount(): void {
    this.#taken = this.#underWay = 0;
    for (const task of this.#running) {
      this.#taken += task.taken = !task.isNew && isWaiting(task) ? 0 : task.weight;
      this.#underWay += task.weight;
      task.isNew = false;
    }
    this.#startMore();
    if (this.#running.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
