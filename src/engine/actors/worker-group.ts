import { fileError, toFailure, type BlockhaulError } from '../../common/errors.js';
import { IdTable } from '../../common/id-table.js';
import { DraftDisk, type DiskTask } from '../../store/drafts/draft-disk.js';
import { Draft, type Publication, type PublishOrder } from '../../store/drafts/draft.js';
import type { Connection, Exchange, FileResponse, Transports } from '../transport.js';
import { BlockWorker, type Job } from './block-worker.js';
import { FirstExchange, type FirstSocket } from './first-exchange.js';
import { NarrowedExchange } from './narrowed-exchange.js';
import type {
  Answer,
  BlockWorkerSetup,
  Orders,
  Reports,
  RequestOrder,
  SpanOrder,
  Streaming,
  UnpackOrder,
} from './orders.js';
import { ReportBatch } from './report-batch.js';
import { SpanExchange } from './span-exchange.js';
import { unpack } from './unpack.js';

/** Runs come and go, and one that is forgotten only times its disk again. */
const MOST_DISKS = 64;

/** One request at its block worker, from the order until nothing is left of its response. */
class Ticket implements Job, FirstSocket, DiskTask<Publication> {
  readonly id: number;
  readonly request: unknown;
  readonly worker: BlockWorker;
  readonly #tickets: IdTable<Ticket>;
  readonly #reports: ReportBatch;
  #exchange!: Exchange;
  connection: Connection | undefined;
  isPipelined = false;
  first: FirstExchange | undefined;
  disk: DraftDisk | undefined;
  folder = '';
  flushes = false;
  #publishing: { id: number; order: PublishOrder } | undefined;
  latencyMs = 0;

  constructor(id: number, request: unknown, worker: BlockWorker, tickets: IdTable<Ticket>, reports: ReportBatch) {
    this.id = id;
    this.request = request;
    this.worker = worker;
    this.#tickets = tickets;
    this.#reports = reports;
    tickets.add(this);
  }

  start(exchange: Exchange, { narrowing }: RequestOrder | SpanOrder): void {
    this.#exchange = narrowing ? new NarrowedExchange(exchange, this, narrowing) : exchange;
    this.worker.add(this);
  }

  get isOpen(): boolean {
    return this.worker.isOpen;
  }

  room(): number {
    return this.#exchange.room();
  }

  onResponse(response: FileResponse): void {
    this.latencyMs = this.connection!.latencyMs;
    this.#exchange.onResponse(response);
  }

  onBody(bytes: Buffer): void {
    this.#exchange.onBody(bytes);
  }

  onEnd(): void {
    this.#leaveConnection();
    this.#exchange.onEnd();
  }

  onBreak(error: BlockhaulError, isStale: boolean): void {
    this.#leaveConnection();
    this.#exchange.onBreak(error, isStale);
  }

  wake(): void {
    this.connection?.wake();
  }

  close(): void {
    this.worker.cancel(this);
  }

  answer(answer: Answer): void {
    const kind = answer.response?.verdict?.kind;
    // The coordinator may want to wait, or to ask differently.
    if (kind === 'throttled' || kind === 'busy' || kind === 'unauthorized') this.worker.recall();
    if (answer.isHeld && answer.draft === undefined) this.worker.lasts(this);
    if (!answer.isHeld && !answer.isKept) {
      this.#tickets.take(this.id);
      this.first!.draft.forgetBytes();
    }
    this.#reports.answered(this.id, answer, this.worker.transport, answer.isKept && this.#mayReportWait);
  }

  streamed(bytes: number, state: Streaming): void {
    this.#reports.streamed(this.id, bytes, state);
  }

  publish(id: number, order: PublishOrder): void {
    this.#publishing = { id, order };
    this.flushes = order.fsync;
    this.disk!.add(this);
  }

  run(): Promise<Publication> {
    return this.first!.draft.publish(this.#publishing!.order);
  }

  onDone(publication: Publication): void {
    if (publication !== 'taken') this.#tickets.take(this.id);
    this.#reports.replied(this.#publishing!.id, publication, publication === 'published' && this.#mayReportWait);
  }

  /** A body in memory would cost more by waiting than its report saves. */
  get #mayReportWait(): boolean {
    return this.first!.draft.isSpilled && this.worker.hasWorkToSpare;
  }

  /** The connection may go on to other requests, which nothing of this one must touch. */
  #leaveConnection(): void {
    if (!this.connection) return;
    this.connection = undefined;
    this.worker.finished(this);
  }
}

/** The block workers of one thread, and the drafts that they have written. It carries out the coordinator's orders. */
export class WorkerGroup implements Orders {
  readonly #transports: Transports;
  readonly #reports: ReportBatch;
  readonly #sliceMs: () => number;
  readonly #workers = new Map<number, BlockWorker>();
  readonly #tickets = new IdTable<Ticket>();
  readonly #disks = new Map<string, DraftDisk>();

  /** `sliceMs`: for how long it may publish without a look at its sockets and orders. */
  constructor(transports: Transports, reports: Reports, sliceMs: () => number) {
    this.#sliceMs = sliceMs;
    this.#transports = transports;
    this.#reports = new ReportBatch(reports);
  }

  open(worker: number, setup: BlockWorkerSetup): void {
    this.#workers.set(
      worker,
      new BlockWorker(setup, this.#transports, ({ capacity, fault }) => this.#reports.changed(worker, capacity, fault)),
    );
  }

  request(id: number, worker: number, request: unknown, order: RequestOrder): void {
    const ticket = this.#ticket(id, worker, request);
    ticket.isPipelined = order.isPipelined;
    if (order.draft) {
      ticket.disk = this.#diskOf(order.draft.run);
      ticket.folder = order.draft.folder;
    }
    ticket.start((ticket.first = new FirstExchange(ticket, order, new Draft(order.draft, ticket.disk))), order);
  }

  fetch(id: number, worker: number, request: unknown, order: SpanOrder): void {
    const ticket = this.#ticket(id, worker, request);
    ticket.start(this.#span(id, ticket, order), order);
  }

  receive(id: number, ticketId: number, order: SpanOrder): void {
    const ticket = this.#tickets.get(ticketId)!;
    const first = ticket.first!;
    ticket.worker.lasts(ticket);
    const handOver = (): void => {
      let discarding: Promise<void> | undefined;
      const span = new SpanExchange(ticket, order, (outcome) => {
        this.#tickets.take(ticketId);
        queueMicrotask(() => void discarding!.then(() => this.#reports.replied(id, outcome)));
      });
      first.handOver(span);
      discarding = first.draft.discard(order.isDraftAdopted);
    };
    // The draft is dealt with here, even if the ticket is dropped meanwhile.
    ticket.first = undefined;
    if (first.draft.opening) void first.draft.opening.then(handOver);
    else handOver();
  }

  publish(id: number, ticketId: number, order: PublishOrder): void {
    this.#tickets.get(ticketId)!.publish(id, order);
  }

  unpack(id: number, ticketId: number, order: UnpackOrder): void {
    const { first, disk } = this.#tickets.take(ticketId)!;
    unpack(first!.draft.bytes, order, disk!, (publications) => {
      first!.draft.forgetBytes();
      this.#reports.replied(id, publications);
    });
  }

  compare(id: number, ticket: number, file: string): void {
    this.#tickets
      .get(ticket)!
      .first!.draft.equals(file)
      .then(
        (isSame) => this.#reports.replied(id, isSame),
        (error: unknown) => this.#reports.replied(id, toFailure(fileError(error, file))),
      );
  }

  drop(id: number, ticketId: number): void {
    const ticket = this.#tickets.take(ticketId);
    ticket?.close();
    void Promise.resolve(ticket?.first?.draft.discard()).then(() => this.#reports.replied(id, true));
  }

  recall(worker: number): void {
    this.#workers.get(worker)?.recall();
  }

  close(id: number, worker: number): void {
    this.#workers.get(worker)?.close();
    this.#workers.delete(worker);
    this.#reports.replied(id, true);
  }

  closeAll(): void {
    for (const worker of this.#workers.values()) worker.close();
  }

  #ticket(id: number, worker: number, request: unknown): Ticket {
    return new Ticket(id, request, this.#workers.get(worker)!, this.#tickets, this.#reports);
  }

  #span(id: number, ticket: Ticket, order: SpanOrder): SpanExchange {
    return new SpanExchange(ticket, order, (outcome) => {
      this.#tickets.take(id);
      this.#reports.replied(id, outcome);
    });
  }

  #diskOf(run: string): DraftDisk {
    let disk = this.#disks.get(run);
    if (disk) return disk;
    if (this.#disks.size >= MOST_DISKS) this.#disks.clear();
    this.#disks.set(run, (disk = new DraftDisk(run, this.#sliceMs)));
    return disk;
  }
}
