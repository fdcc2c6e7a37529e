import type { IncomingMessage } from 'node:http';
import { printable } from '../../common/text.js';
import type { PeerClient } from '../client/client.js';
import { connectionLost } from '../client/explain.js';
import { addOutcome, emptyResult, type FileOutcome, type TreeResult } from '../results.js';
import type { Thread } from '../thread.js';
import { readJsonLines } from '../wire/lines.js';
import { errorFrom, Report } from './reports.js';
import type { PushOptions } from './types.js';

/** Does what the receiver's reports ask, and keeps the score over all attempts. */
export class OutgoingPush {
  /** Grows with any progress. */
  furthest = 0;
  readonly #client: PeerClient;
  readonly #thread: Thread;
  readonly #callbacks: PushOptions;
  readonly #outcomes = new Map<string, FileOutcome>();

  constructor(client: PeerClient, thread: Thread, callbacks: PushOptions) {
    this.#client = client;
    this.#thread = thread;
    this.#callbacks = callbacks;
  }

  async follow(answer: IncomingMessage): Promise<TreeResult> {
    const { remote } = this.#client;
    let token = '';
    for await (const report of readJsonLines(this.#client.chunks(answer), Report, remote.name)) {
      switch (report.kind) {
        case 'accepted':
          token = report.push;
          break;
        case 'connect':
          this.#thread.call((api) => api.lend(token)).catch((error: Error) => answer.destroy(error));
          break;
        case 'progress': {
          const { kind: _, ...progress } = report;
          this.furthest = Math.max(this.furthest, progress.bytes + progress.filesSettled);
          this.#callbacks.onProgress?.(progress);
          break;
        }
        case 'failed':
          this.#settle({ status: 'failed', path: report.path, error: errorFrom(remote.name, report.error) });
          break;
        case 'deleted':
          this.#callbacks.onDelete?.({ path: report.path, isFolder: report.isFolder, size: report.size });
          break;
        case 'warning':
          this.#callbacks.onWarning?.(printable(report.message));
          break;
        case 'end':
          if (report.error) throw errorFrom(remote.name, report.error);
          return [...this.#outcomes.values()].reduce(addOutcome, emptyResult());
        default:
          this.#settle({ status: report.kind, path: report.path, size: report.size, movedBytes: report.movedBytes });
      }
    }
    throw connectionLost(remote);
  }

  /** A file that an earlier attempt delivered is "skipped" in the next, which is no news. */
  #settle(outcome: FileOutcome): void {
    const earlier = this.#outcomes.get(outcome.path)?.status;
    if (earlier && (earlier === 'failed') === (outcome.status === 'failed')) return;
    this.#outcomes.set(outcome.path, outcome);
    this.#callbacks.onFile?.(outcome);
  }
}
