import { fromFailure, type Failure } from '../../common/errors.js';
import type { Algorithm } from '../../store/checksum.js';
import type { Publication, PublishOrder } from '../../store/drafts/draft.js';
import type { GroupLink } from './group-link.js';
import type { Answer, Streaming, UnpackOrder } from './orders.js';

/** The coordinator's end of a draft. The bytes stay with the block worker that received them. */
export class DraftHandle {
  /** Its path, if the body was held. */
  readonly name: string | undefined;
  /** What such a body is hashed with as it passes. */
  readonly algorithm: Algorithm | undefined;
  /** When such a body began to arrive. */
  readonly beganAt: number;
  length: number;
  state: Streaming;
  /** Hears that it is whole or broken. */
  onEnd: (() => void) | undefined;
  readonly #link: GroupLink;
  readonly #ticket: number;
  #isGone = false;

  constructor(link: GroupLink, ticket: number, { draft, length, lateMs }: Answer, algorithm: Algorithm | undefined) {
    this.algorithm = algorithm;
    this.#link = link;
    this.#ticket = ticket;
    this.name = draft;
    this.beganAt = lateMs === undefined ? 0 : performance.now() - lateMs;
    this.length = length ?? 0;
    this.state = length === undefined ? 'running' : 'whole';
  }

  advance(length: number, state: Streaming): void {
    this.length = length;
    this.state = state;
    if (state !== 'running') this.onEnd?.();
  }

  publish(order: PublishOrder): Promise<Publication> {
    return new Promise((resolve) => {
      const id = this.#link.expect((publication: Publication = 'lost') => {
        this.#isGone = publication !== 'taken';
        resolve(publication);
      });
      this.#link.orders.publish(id, this.#ticket, order);
    });
  }

  /** For a bundle, of which at least one part is wanted. Empty if the draft is lost. */
  unpack(order: UnpackOrder): Promise<Publication[]> {
    this.#isGone = true;
    return new Promise((resolve) => {
      const id = this.#link.expect((publications: Publication[] = []) => resolve(publications));
      this.#link.orders.unpack(id, this.#ticket, order);
    });
  }

  /** Whether a file of its length has its bytes. Undefined if the draft is lost. */
  async equals(file: string): Promise<boolean | undefined> {
    const link = this.#link;
    const reply = await new Promise<boolean | Failure | undefined>((resolve) =>
      link.orders.compare(link.expect(resolve), this.#ticket, file),
    );
    if (typeof reply === 'object') throw fromFailure(reply);
    return reply;
  }

  /** Undefined if nothing is left to discard. */
  discard(): Promise<unknown> | undefined {
    if (this.#isGone) return undefined;
    this.#isGone = true;
    return new Promise((resolve) => this.#link.orders.drop(this.#link.expect(resolve), this.#ticket));
  }
}
