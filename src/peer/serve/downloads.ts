import type { Friend } from '../identity/friend.js';

const REPORT_MS = 250;
/** A client that has asked for nothing for this long has finished, or has given up. */
const QUIET_MS = 3_000;

/** What one client is fetching from the share, as the server can tell. */
export interface DownloadFacts {
  by: Friend;
  /** The client's IP address. */
  address: string;
  /** What it listed or first asked for. Empty for the whole share. */
  path: string;
  /** The size of what it has listed; 0 if it has not. It may have a part of that already. */
  size: number;
  /** What has been sent. A file counts with its last byte. */
  files: number;
  bytes: number;
}

export type DownloadStage = 'downloadStarted' | 'downloadProgress' | 'downloadEnded';

/** Follows the requests of one client, over all its connections. */
export class DownloadMeter {
  readonly #facts: DownloadFacts;
  readonly #report: (stage: DownloadStage, facts: DownloadFacts) => void;
  #hasListed = false;
  #timer: NodeJS.Timeout | undefined;
  #reportedBytes = 0;
  #quietMs = 0;
  /** Responses that are under way. */
  open = 0;

  constructor(by: Friend, address: string, report: (stage: DownloadStage, facts: DownloadFacts) => void) {
    this.#facts = { by, address, path: '', size: 0, files: 0, bytes: 0 };
    this.#report = report;
  }

  listed(fileId: string, size: number): void {
    this.#hasListed = true;
    Object.assign(this.#facts, { path: fileId, size });
  }

  sent(fileId: string, bytes: number, isLast: boolean): void {
    const facts = this.#facts;
    if (!this.#timer) {
      if (!this.#hasListed) facts.path = fileId;
      this.#timer = setInterval(() => this.#tick(), REPORT_MS);
      this.#report('downloadStarted', facts);
    }
    facts.bytes += bytes;
    if (isLast) facts.files++;
  }

  end(): void {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#report('downloadEnded', this.#facts);
    this.#hasListed = false;
    this.#reportedBytes = this.#quietMs = 0;
    Object.assign(this.#facts, { size: 0, files: 0, bytes: 0 });
  }

  #tick(): void {
    const hasMoved = this.#facts.bytes > this.#reportedBytes;
    this.#reportedBytes = this.#facts.bytes;
    this.#quietMs = hasMoved || this.open > 0 ? 0 : this.#quietMs + REPORT_MS;
    if (hasMoved) this.#report('downloadProgress', this.#facts);
    else if (this.#quietMs >= QUIET_MS) this.end();
  }
}
