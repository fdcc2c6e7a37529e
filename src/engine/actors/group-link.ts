import type { MessagePort } from 'node:worker_threads';
import { noteFallback } from '../../common/fallbacks.js';
import { IdTable } from '../../common/id-table.js';
import { atEndOfTurn } from '../../common/turn.js';
import type { Transports } from '../transport.js';
import { deliverReports, MailedOrders, type Mail } from './mail.js';
import type { Answer, Orders, Reports, Streaming } from './orders.js';
import { PortPostbox } from './port-postbox.js';
import { WorkerGroup } from './worker-group.js';

/** An order that waits for its report. */
export interface PendingOrder {
  readonly id: number;
  /** It gets undefined if the thread is gone. */
  onReport(report: unknown): void;
}

export type OnStreamed = (bytes: number, state: Streaming) => void;
export type OnChange = (capacity: number, fault: string | undefined) => void;

/** A thread of the pool; or this one, with the time for which it may publish at a stretch. */
type GroupPlace = { port: MessagePort } | { sliceMs: () => number };

/** The coordinator's end of the block workers on one thread, which may be its own. */
export class GroupLink implements Reports {
  readonly orders: Orders;
  readonly isRemote: boolean;
  /** By ticket, and by worker. */
  readonly streams = new Map<number, OnStreamed>();
  readonly sockets = new Map<number, OnChange>();
  /** How many block workers it has. */
  workers = 0;
  isGone = false;
  readonly #calls = new IdTable<PendingOrder>();
  #lastId = 0;

  constructor(transports: Transports, place: GroupPlace) {
    this.isRemote = 'port' in place;
    if (!('port' in place)) {
      this.orders = new WorkerGroup(transports, deferred(this), place.sliceMs);
      return;
    }
    this.orders = new MailedOrders(new PortPostbox(place.port));
    place.port.on('message', (mail: Mail | string) =>
      typeof mail === 'string' ? noteFallback(mail) : deliverReports(mail, this, transports),
    );
  }

  newId(): number {
    return ++this.#lastId;
  }

  wait(call: PendingOrder): void {
    if (this.isGone) queueMicrotask(() => call.onReport(undefined));
    else this.#calls.add(call);
  }

  /** The id for an order, whose report `onReport` gets. */
  expect<Report>(onReport: (report: Report | undefined) => void): number {
    const id = this.newId();
    this.wait({ id, onReport });
    return id;
  }

  answered(id: number, answer: Answer): void {
    this.replied(id, answer);
  }

  replied(id: number, value: unknown): void {
    this.#calls.take(id)?.onReport(value);
  }

  streamed(ticket: number, bytes: number, state: Streaming): void {
    this.streams.get(ticket)?.(bytes, state);
  }

  changed(worker: number, capacity: number, fault: string | undefined): void {
    this.sockets.get(worker)?.(capacity, fault);
  }

  /** Its thread has died, or has been told to stop. */
  end(): void {
    this.isGone = true;
    for (const { id } of this.#calls.values()) this.replied(id, undefined);
    for (const onStreamed of this.streams.values()) onStreamed(0, 'broken');
    for (const onChange of this.sockets.values()) onChange(0, undefined);
  }
}

/** Reports from this thread come at the end of the turn too, and never in the middle of the coordinator's work. */
function deferred(link: GroupLink): Reports {
  return {
    answered: (id, answer) => atEndOfTurn(() => link.replied(id, answer)),
    replied: (id, value) => atEndOfTurn(() => link.replied(id, value)),
    streamed: (ticket, bytes, state) => atEndOfTurn(() => link.streamed(ticket, bytes, state)),
    changed: (worker, capacity, fault) => atEndOfTurn(() => link.changed(worker, capacity, fault)),
  };
}
