import type { HeaderSet } from '../../http/request.js';
import type { Services, Work } from '../context.js';
import { QuickLine, type QuickJob, type QuickListener } from './quick-line.js';

/** A file that takes longer gets a transfer, and with it progress that can be shown. */
const QUICK_MS = 250;

/** How the engine learns that there is work, and that it has ended. */
export interface WorkRegister {
  begin(work: Work): void;
  end(work: Work): void;
}

/**
 * Sends the probes of many files before there are transfers for them. For a list of small files, setting up a transfer
 * costs more than the file does. Anything but a plain small file is handed over, request and all.
 */
export class QuickFetcher<Job extends QuickJob> {
  readonly #services: Services;
  readonly #register: WorkRegister;
  readonly #headers: HeaderSet | undefined;
  readonly #listener: QuickListener<Job>;
  readonly #lines = new Map<string, QuickLine<Job>>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    services: Services,
    register: WorkRegister,
    headers: HeaderSet | undefined,
    listener: QuickListener<Job>,
  ) {
    this.#services = services;
    this.#register = register;
    this.#headers = headers;
    this.#listener = listener;
  }

  /** The listener hears of the job once, and not before this returns. Throws where the host has no route. */
  fetch(job: Job): void {
    (this.#lines.get(job.host) ?? this.#openLine(job)).add(job);
  }

  handOverAll(): void {
    for (const line of this.#lines.values()) line.handOverAll();
  }

  /** Whoever takes over finds the engine closed, and lets the connection go. */
  async cancel(): Promise<void> {
    await Promise.resolve();
    this.handOverAll();
  }

  #openLine({ host, address }: Job): QuickLine<Job> {
    const line = new QuickLine(this.#services, address.url, this.#headers, this.#listener, () => this.#closeLine(host));
    if (this.#lines.set(host, line).size === 1) {
      this.#register.begin(this);
      this.#timer = setInterval(() => this.#handOverSlowOnes(), QUICK_MS).unref();
    }
    return line;
  }

  #closeLine(host: string): void {
    this.#lines.delete(host);
    if (this.#lines.size > 0) return;
    clearInterval(this.#timer);
    this.#register.end(this);
  }

  #handOverSlowOnes(): void {
    for (const line of this.#lines.values()) line.handOverSentBefore(performance.now() - QUICK_MS);
  }
}
