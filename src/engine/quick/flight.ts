import { isHtml, isWholeFile } from '../../http/content.js';
import { parseDate } from '../../http/head.js';
import type { UsualAnswer } from '../../http/usual-answer.js';
import type { AskOrder, AskOutcome } from '../actors/outcomes.js';
import type { QuickAsker } from '../actors/quick-exchange.js';
import type { HeadStart } from '../extension.js';
import type { Lease } from '../hosts/host.js';
import { SMALL_FILE_BYTES } from '../sources/probe.js';

/** It hears one of the two, once. */
export interface FlightListener<Job> {
  onFile(flight: Flight<Job>, file: UsualAnswer, latencyMs: number): void;
  onHandOver(flight: Flight<Job>, headStart: HeadStart): void;
}

const ORDER: AskOrder = { gatherBytes: SMALL_FILE_BYTES, mayHold: true };

/** The file in an answer that holds all of it, and nothing that a transfer would have to think about. */
export function plainFileIn({ head, content, body }: AskOutcome): UsualAnswer | undefined {
  if (!head || !content || !body || !isWholeFile(content)) return undefined;
  if (head.headers.has('content-disposition') || head.headers.has('set-cookie')) return undefined;
  if (!content.isRange && (body.length >= SMALL_FILE_BYTES || isHtml(head))) return undefined;
  return { body, modifiedMs: parseDate(content.lastModified) };
}

/** A probe that is under way before its file has a transfer. */
export class Flight<Job> implements QuickAsker {
  readonly order = ORDER;
  readonly job: Job;
  readonly lease: Lease;
  readonly sentAt: number;
  readonly #listener: FlightListener<Job>;
  /** Set once a transfer waits for the answer. */
  #passOn: ((outcome: AskOutcome) => void) | undefined;

  constructor(job: Job, lease: Lease, sentAt: number, listener: FlightListener<Job>) {
    this.job = job;
    this.lease = lease;
    this.sentAt = sentAt;
    this.#listener = listener;
  }

  get wantsUsualAnswer(): boolean {
    return this.#passOn === undefined;
  }

  onUsualAnswer(answer: UsualAnswer, latencyMs: number): void {
    this.#listener.onFile(this, answer, latencyMs);
  }

  onOutcome(outcome: AskOutcome): void {
    const file = this.#passOn ? undefined : plainFileIn(outcome);
    if (file) return this.#listener.onFile(this, file, outcome.latencyMs);
    if (!this.#passOn) this.handOver();
    this.#passOn!(outcome);
  }

  handOver(): void {
    const outcome = new Promise<AskOutcome>((resolve) => (this.#passOn = resolve));
    this.#listener.onHandOver(this, { lease: this.lease, outcome });
  }
}
