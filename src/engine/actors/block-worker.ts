import { BlockhaulError } from '../../common/errors.js';
import { atEndOfTurn } from '../../common/turn.js';
import type { Connection, Exchange, Multiplexer, Transports } from '../transport.js';
import type { BlockWorkerSetup } from './orders.js';

/** A request that a block worker has been given. It calls `finished` when its response has ended or broken. */
export interface Job extends Exchange {
  readonly request: unknown;
  readonly isPipelined: boolean;
  /** Set while it is being served. */
  connection: Connection | undefined;
}

/** Requests that have waited this long behind one response, or up to twice that, are better sent elsewhere. */
const PATIENCE_MS = 150;
let unsent: BlockhaulError | undefined;

/**
 * The actor that owns one socket for its whole life, on whichever thread. It keeps its next requests at hand, so that
 * the socket never waits for the coordinator. It decides nothing.
 */
export class BlockWorker {
  readonly transport: string;
  readonly #connection: Connection | undefined;
  readonly #multiplexer: Multiplexer | undefined;
  readonly #pipelineDepth: number;
  readonly #waiting: Job[] = [];
  #running = 0;
  #isPipelining = false;
  /** The response that may keep the socket for long. */
  #lasting: Job | undefined;
  #isStartDue = false;
  #watch: NodeJS.Timeout | undefined;
  #hasMovedOn = false;

  constructor(
    { route, settings, isMultiplexed }: BlockWorkerSetup,
    transports: Transports,
    onChange: (socket: Multiplexer) => void,
  ) {
    const transport = transports[(this.transport = route.transport)]!;
    this.#pipelineDepth = route.pipelineDepth ?? 1;
    if (isMultiplexed) this.#multiplexer = transport.multiplex!(route, settings, () => onChange(this.#multiplexer!));
    else this.#connection = transport.connect(route, settings);
  }

  /** False once its socket takes no more requests. */
  get isOpen(): boolean {
    return this.#connection?.isOpen ?? true;
  }

  /** Whether its socket will have work after the next request too. */
  get hasWorkToSpare(): boolean {
    return this.#waiting.length > 1;
  }

  add(job: Job): void {
    this.#waiting.push(job);
    if (this.#lasting) return this.recall();
    if (!this.#isStartDue) this.#startMore();
    if (this.#waiting.length > 0) this.#watch ??= setInterval(() => this.#checkProgress(), PATIENCE_MS).unref();
  }

  /** Ends a job that has not finished. Only closing its connection stops a response. */
  cancel(job: Job): void {
    if (job.connection) return job.connection.close();
    const at = this.#waiting.indexOf(job);
    if (at >= 0) this.#waiting.splice(at, 1)[0]!.onBreak(notSent(), false);
  }

  finished(job: Job): void {
    this.#running--;
    if (job === this.#lasting) this.#lasting = undefined;
    if (this.#isStartDue) return;
    // Not at once: what the server has sent past this response must not pass for the next one.
    this.#isStartDue = true;
    atEndOfTurn(this.#startDue);
  }

  /** Nothing is to wait behind this job. */
  lasts(job: Job): void {
    if (!job.connection || this.#multiplexer) return;
    this.#lasting = job;
    this.recall();
  }

  /** Gives back the requests that are not yet sent. */
  recall(): void {
    for (const job of this.#waiting.splice(0)) job.onBreak(notSent(), true);
  }

  /** Once this returns, the worker writes nothing more. */
  close(): void {
    clearInterval(this.#watch);
    this.recall();
    (this.#connection ?? this.#multiplexer!).close();
  }

  readonly #startDue = (): void => {
    this.#isStartDue = false;
    this.#startMore();
  };

  #startMore(): void {
    for (let job; (job = this.#waiting[0]) && this.#mayStart(job);) {
      const connection = this.#connection ?? this.#streamIfRoom();
      if (!connection?.isOpen) return this.recall();
      this.#waiting.shift();
      this.#running++;
      this.#isPipelining = job.isPipelined;
      this.#hasMovedOn = true;
      (job.connection = connection).send(job.request, job);
    }
  }

  #mayStart({ isPipelined }: Job): boolean {
    if (this.#running === 0 || this.#multiplexer) return true;
    return isPipelined && this.#isPipelining && this.#running < this.#pipelineDepth;
  }

  #streamIfRoom(): Connection | undefined {
    return this.#running < this.#multiplexer!.capacity ? this.#multiplexer!.stream() : undefined;
  }

  #checkProgress(): void {
    if (!this.#hasMovedOn) {
      clearInterval(this.#watch);
      this.#watch = undefined;
      this.recall();
    }
    this.#hasMovedOn = false;
  }
}

function notSent(): BlockhaulError {
  return (unsent ??= new BlockhaulError('NETWORK', 'the connection was closed'));
}
