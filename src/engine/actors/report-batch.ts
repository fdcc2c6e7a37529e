import { REPORTS_WAIT_MS } from '../../plan/connections.js';
import type { Answer, Reports, Streaming } from './orders.js';

/**
 * Lets reports that are not urgent gather. The bytes of a few long files push the coordinator's code out of the
 * processor's caches, so each of its turns has a cost, however few files it judges. Reports keep their order.
 */
export class ReportBatch implements Reports {
  readonly #reports: Reports;
  readonly #waiting: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(reports: Reports) {
    this.#reports = reports;
  }

  answered(id: number, answer: Answer, transport: string, mayWait = false): void {
    if (mayWait) this.#keep(() => this.#reports.answered(id, answer, transport));
    else this.#flushed().answered(id, answer, transport);
  }

  replied(id: number, value: unknown, mayWait = false): void {
    if (mayWait) this.#keep(() => this.#reports.replied(id, value));
    else this.#flushed().replied(id, value);
  }

  streamed(ticket: number, bytes: number, state: Streaming): void {
    this.#flushed().streamed(ticket, bytes, state);
  }

  changed(worker: number, capacity: number, fault: string | undefined): void {
    this.#flushed().changed(worker, capacity, fault);
  }

  #keep(report: () => void): void {
    this.#waiting.push(report);
    this.#timer ??= setTimeout(() => this.#flushed(), REPORTS_WAIT_MS);
  }

  #flushed(): Reports {
    if (this.#timer) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
      for (const report of this.#waiting.splice(0)) report();
    }
    return this.#reports;
  }
}
