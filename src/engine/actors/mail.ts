// Orders and reports travel many in a message. Those that every file needs are lists of plain values, which cross
// threads in a fraction of the time that objects take.
import type { Checksum } from '../../store/checksum.js';
import type { PublishOrder } from '../../store/drafts/draft.js';
import type { Content } from '../../plan/version.js';
import type { FileResponse, Transport, Transports } from '../transport.js';
import type {
  Answer,
  BlockWorkerSetup,
  BundlePart,
  Orders,
  Reports,
  RequestOrder,
  SpanOrder,
  Streaming,
  UnpackOrder,
} from './orders.js';

/** One letter after another: its kind, and then its values. */
export type Mail = unknown[];

const [REQUEST, PUBLISH, ANSWERED, REPLIED, OTHER, UNPACK] = [0, 1, 2, 3, 4, 5];

/** Takes letters, and sends them in its own time. */
export interface Postbox {
  /** The mail to add one letter to. */
  next(): Mail;
}

const bit = (isSet: boolean | undefined, place: number): number => (isSet ? 1 << place : 0);
const has = (flags: number, place: number): boolean => (flags & (1 << place)) !== 0;

export class MailedOrders implements Orders {
  readonly #box: Postbox;

  constructor(box: Postbox) {
    this.#box = box;
  }

  request(id: number, worker: number, request: unknown, order: RequestOrder): void {
    const { draft } = order;
    const ofDraft = bit(draft?.mayStream, 2) | bit(draft?.isStaged, 3);
    const flags = bit(order.mayHold, 0) | bit(order.isPipelined, 1) | ofDraft | bit(order.mayAnswerLate, 4);
    const mail = this.#box.next();
    mail.push(REQUEST, id, worker, request, flags, order.gatherBytes, order.upTo, order.narrowing);
    mail.push(draft?.folder, draft?.run, draft?.mode, draft?.algorithm);
  }

  publish(id: number, ticket: number, order: PublishOrder): void {
    const { file, modifiedMs, mode, note, checksum, crc32 } = order;
    const flags = bit(order.fsync, 0) | bit(order.overwrite, 1);
    this.#box
      .next()
      .push(PUBLISH, id, ticket, file, flags, modifiedMs, mode, note, crc32, checksum?.algorithm, checksum?.hex);
  }

  unpack(id: number, ticket: number, { crc32, fsync, parts }: UnpackOrder): void {
    const mail = this.#box.next();
    mail.push(UNPACK, id, ticket, crc32, fsync, parts.length);
    for (const { file, folder, isStaged, length, modifiedMs, mode } of parts)
      mail.push(file, folder.length, isStaged, length, modifiedMs, mode);
  }

  open = (worker: number, setup: BlockWorkerSetup): void => this.#other('open', worker, setup);
  fetch = (id: number, worker: number, request: unknown, order: SpanOrder): void =>
    this.#other('fetch', id, worker, request, order);
  receive = (id: number, ticket: number, order: SpanOrder): void => this.#other('receive', id, ticket, order);
  compare = (id: number, ticket: number, file: string): void => this.#other('compare', id, ticket, file);
  drop = (id: number, ticket: number): void => this.#other('drop', id, ticket);
  recall = (worker: number): void => this.#other('recall', worker);
  close = (id: number, worker: number): void => this.#other('close', id, worker);

  #other(method: keyof Orders, ...values: unknown[]): void {
    this.#box.next().push(OTHER, method, values);
  }
}

/** What nearly every answer lacks. */
type Rarities = Pick<Answer, 'failure' | 'draft' | 'lateMs'> &
  Pick<FileResponse, 'verdict'> &
  Partial<Pick<Content, 'encoding' | 'digest' | 'crc32'>>;

export class MailedReports implements Reports {
  readonly #box: Postbox;
  readonly #transports: Transports;

  constructor(box: Postbox, transports: Transports) {
    this.#box = box;
    this.#transports = transports;
  }

  answered(id: number, answer: Answer, transport: string): void {
    const { response, failure, draft, lateMs, bytes } = answer;
    const content = response?.content;
    const verdict = response?.verdict;
    const isRare = failure ?? draft ?? verdict ?? content?.encoding ?? content?.digest ?? content?.crc32;
    const rarities: Rarities | undefined =
      isRare === undefined
        ? undefined
        : {
            failure,
            draft,
            lateMs,
            verdict,
            encoding: content?.encoding,
            digest: content?.digest,
            crc32: content?.crc32,
          };
    const flags = bit(answer.isStale, 0) | bit(answer.isReusable, 1) | bit(answer.isKept, 2) | bit(answer.isHeld, 3);
    const head = response && (this.#transports[transport]!.packHead?.(response.head) ?? response.head);
    const text = bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
    const mail = this.#box.next();
    mail.push(ANSWERED, id, transport, flags, answer.latencyMs, answer.length, text, rarities, head);
    if (!content) return void mail.push(undefined);
    mail.push(
      flagsOf(content),
      content.size,
      content.start,
      content.end,
      content.etag,
      content.lastModified,
      content.type,
    );
  }

  replied(id: number, value: unknown): void {
    this.#box.next().push(REPLIED, id, value);
  }

  streamed(ticket: number, bytes: number, state: Streaming): void {
    this.#box.next().push(OTHER, 'streamed', [ticket, bytes, state]);
  }

  changed(worker: number, capacity: number, fault: string | undefined): void {
    this.#box.next().push(OTHER, 'changed', [worker, capacity, fault]);
  }
}

function flagsOf({ isRange, acceptsRanges, isPage, isAttachment, isUnframed, isDateWeak }: Content): number {
  const ofBody = bit(isRange, 0) | bit(isPage, 1) | bit(isAttachment, 2) | bit(isUnframed, 3);
  return ofBody | bit(acceptsRanges, 4) | bit(isDateWeak, 5);
}

/** Reads letters in the order in which their values were written. */
class Reader {
  readonly #mail: Mail;
  #at = 0;

  constructor(mail: Mail) {
    this.#mail = mail;
  }

  get hasMore(): boolean {
    return this.#at < this.#mail.length;
  }

  next<Value>(): Value {
    return this.#mail[this.#at++] as Value;
  }

  callOther(target: object): void {
    (target as Record<string, (...values: unknown[]) => void>)[this.next<string>()]!(...this.next<unknown[]>());
  }
}

export function deliverOrders(mail: Mail, to: Orders): void {
  for (const from = new Reader(mail); from.hasMore;) {
    const kind = from.next<number>();
    if (kind === REQUEST) to.request(from.next(), from.next(), from.next(), requestIn(from));
    else if (kind === PUBLISH) to.publish(from.next(), from.next(), publicationIn(from));
    else if (kind === UNPACK) to.unpack(from.next(), from.next(), unpackingIn(from));
    else from.callOther(to);
  }
}

export function deliverReports(mail: Mail, to: Reports, transports: Transports): void {
  for (const from = new Reader(mail); from.hasMore;) {
    const kind = from.next<number>();
    if (kind === REPLIED) to.replied(from.next(), from.next());
    else if (kind === OTHER) from.callOther(to);
    else {
      const id = from.next<number>();
      const transport = from.next<string>();
      to.answered(id, answerIn(from, transports[transport]!), transport);
    }
  }
}

function requestIn(from: Reader): RequestOrder {
  const flags = from.next<number>();
  const order: RequestOrder = {
    gatherBytes: from.next(),
    upTo: from.next(),
    narrowing: from.next(),
    mayHold: has(flags, 0),
    isPipelined: has(flags, 1),
    mayAnswerLate: has(flags, 4),
    draft: {
      folder: from.next(),
      run: from.next(),
      mode: from.next(),
      algorithm: from.next(),
      mayStream: has(flags, 2),
      isStaged: has(flags, 3),
    },
  };
  if (order.draft!.folder === undefined) order.draft = undefined;
  return order;
}

function publicationIn(from: Reader): PublishOrder {
  const file = from.next<string>();
  const flags = from.next<number>();
  const order: PublishOrder = {
    file,
    fsync: has(flags, 0),
    overwrite: has(flags, 1),
    modifiedMs: from.next(),
    mode: from.next(),
    note: from.next(),
    crc32: from.next(),
    checksum: undefined,
  };
  const algorithm = from.next<Checksum['algorithm'] | undefined>();
  const hex = from.next<string>();
  if (algorithm) order.checksum = { algorithm, hex };
  return order;
}

function unpackingIn(from: Reader): UnpackOrder {
  const order = { crc32: from.next<number>(), fsync: from.next<boolean>(), parts: [] as BundlePart[] };
  for (let left = from.next<number>(); left > 0; left--) {
    const file = from.next<string>();
    const folder = file.slice(0, from.next());
    order.parts.push({
      file,
      folder,
      isStaged: from.next(),
      length: from.next(),
      modifiedMs: from.next(),
      mode: from.next(),
    });
  }
  return order;
}

function answerIn(from: Reader, transport: Transport): Answer {
  const flags = from.next<number>();
  const latencyMs = from.next<number>();
  const length = from.next<number | undefined>();
  const text = from.next<string | undefined>();
  const rarities = from.next<Rarities | undefined>();
  const head = from.next<unknown>();
  const content = contentIn(from, rarities);
  return {
    response:
      head === undefined
        ? undefined
        : { content, verdict: rarities?.verdict, head: transport.unpackHead?.(head) ?? head },
    failure: rarities?.failure,
    isStale: has(flags, 0),
    isReusable: has(flags, 1),
    latencyMs,
    length,
    bytes: text === undefined ? undefined : Buffer.from(text, 'latin1'),
    isKept: has(flags, 2),
    isHeld: has(flags, 3),
    draft: rarities?.draft,
    lateMs: rarities?.lateMs,
  };
}

function contentIn(from: Reader, rarities: Rarities | undefined): Content | undefined {
  const flags = from.next<number | undefined>();
  if (flags === undefined) return undefined;
  const size = from.next<number | undefined>();
  const start = from.next<number>();
  const end = from.next<number | undefined>();
  // In the order of a transport's own, so that both have one shape.
  return {
    size,
    etag: from.next(),
    lastModified: from.next(),
    encoding: rarities?.encoding,
    isRange: has(flags, 0),
    start,
    end,
    acceptsRanges: has(flags, 4),
    isPage: has(flags, 1),
    isAttachment: has(flags, 2),
    isUnframed: has(flags, 3),
    crc32: rarities?.crc32,
    digest: rarities?.digest,
    type: from.next(),
    isDateWeak: has(flags, 5),
  };
}
