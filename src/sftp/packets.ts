// SFTP version 3 (draft-ietf-secsh-filexfer-02), without socket or clock.
import { BlockhaulError, protocolError } from '../common/errors.js';
import { MiB } from '../common/units.js';

export const REQUEST = {
  init: 1,
  open: 3,
  close: 4,
  read: 5,
  fstat: 8,
  opendir: 11,
  readdir: 12,
  stat: 17,
  readlink: 19,
  extended: 200,
} as const;
export const REPLY = { version: 2, status: 101, handle: 102, data: 103, name: 104, attrs: 105, extended: 201 } as const;
export const STATUS = { ok: 0, eof: 1, noSuchFile: 2, denied: 3, failure: 4 } as const;

const ATTRIBUTE = { size: 1, owners: 2, permissions: 4, times: 8, extended: 0x8000_0000 };
/** Its length, its type and the id of its request. A DATA packet has the length of its bytes too. */
const [HEAD_BYTES, DATA_HEAD_BYTES] = [9, 13];
/** Four times what OpenSSH allows. */
const MOST_PACKET_BYTES = MiB;

/** A number takes 32 bits, a bigint 64, and bytes go with their length. */
export type Field = number | bigint | Uint8Array;

const lengthOf = (field: Field): number =>
  typeof field === 'number' ? 4 : typeof field === 'bigint' ? 8 : 4 + field.length;

export function encodePacket(type: number, id: number, fields: readonly Field[]): Buffer {
  const packet = Buffer.allocUnsafe(fields.reduce<number>((sum, field) => sum + lengthOf(field), HEAD_BYTES));
  packet.writeUInt32BE(packet.length - 4);
  packet[4] = type;
  let at = packet.writeUInt32BE(id, 5);
  for (const field of fields) {
    if (typeof field === 'number') packet.writeUInt32BE(field, at);
    else if (typeof field === 'bigint') packet.writeBigUInt64BE(field, at);
    else packet.set(field, packet.writeUInt32BE(field.length, at));
    at += lengthOf(field);
  }
  return packet;
}

/** A server may leave out any of them. */
export interface Attributes {
  size: number | undefined;
  /** With the bits of the file's type. */
  mode: number | undefined;
  modifiedMs: number | undefined;
}

const FILE_TYPE = 0o170000;
const KINDS = { 0: undefined, 0o100000: 'file', 0o040000: 'folder', 0o120000: 'link' } as const;

/** Undefined if the server has not told. */
export function kindOf({ mode = 0 }: Attributes): 'file' | 'folder' | 'link' | 'other' | undefined {
  const type = mode & FILE_TYPE;
  return type in KINDS ? KINDS[type as keyof typeof KINDS] : 'other';
}

/** A packet whose fields are read in order. Its bytes are its own. */
export class Reply {
  readonly type: number;
  readonly #body: Buffer;
  #at = 0;

  constructor(type: number, body: Buffer) {
    this.type = type;
    this.#body = body;
  }

  get isAtEnd(): boolean {
    return this.#at === this.#body.length;
  }

  uint32(): number {
    return this.#body.readUInt32BE(this.#pass(4));
  }

  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Buffer {
    const start = this.#pass(this.uint32());
    return this.#body.subarray(start, this.#at);
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const size = flags & ATTRIBUTE.size ? this.uint64() : undefined;
    if (flags & ATTRIBUTE.owners) this.#pass(8);
    const mode = flags & ATTRIBUTE.permissions ? this.uint32() : undefined;
    const modifiedMs = flags & ATTRIBUTE.times ? (this.#pass(4), 1000 * this.uint32()) : undefined;
    if (flags & ATTRIBUTE.extended) for (let left = 2 * this.uint32(); left > 0; left--) this.bytes();
    return { size: Number.isSafeInteger(size) ? size : undefined, mode, modifiedMs };
  }

  /** Returns where the bytes began. */
  #pass(length: number): number {
    if (this.#at + length > this.#body.length) throw protocolError('an SFTP packet that is cut short');
    return (this.#at += length) - length;
  }
}

export interface PacketListener {
  /** Any packet but DATA. That of VERSION has the version in place of an id. */
  onReply(id: number, reply: Reply): void;
  /** A piece of a DATA packet, valid only during the call. `left` more bytes follow. */
  onData(id: number, bytes: Buffer, left: number): void;
}

/** Cuts a stream into packets. File content is passed on as it comes, and never copied. */
export class PacketReader {
  readonly #listener: PacketListener;
  readonly #head = Buffer.alloc(DATA_HEAD_BYTES);
  #headLength = 0;
  #id = 0;
  /** Undefined in a DATA packet. */
  #body: Buffer | undefined;
  /** Of the current packet, or undefined between two. */
  #left: number | undefined;
  #hasBegun = false;

  constructor(listener: PacketListener) {
    this.#listener = listener;
  }

  /** Throws at what is not SFTP. */
  push(bytes: Buffer): void {
    for (let at = 0; at < bytes.length;) {
      if (this.#left === undefined) at = this.#readHead(bytes, at);
      if (this.#left === undefined) return;
      const piece = bytes.subarray(at, at + this.#left);
      const [body, left] = [this.#body, this.#left - piece.length];
      at += piece.length;
      this.#left = left || undefined;
      if (!body) this.#listener.onData(this.#id, piece, left);
      else body.set(piece, body.length - left - piece.length);
      if (body && left === 0) this.#listener.onReply(this.#id, new Reply(this.#head[4]!, body));
    }
  }

  #readHead(bytes: Buffer, at: number): number {
    const head = this.#head;
    const isWhole = (): boolean => this.#headLength === (head[4] === REPLY.data ? DATA_HEAD_BYTES : HEAD_BYTES);
    while (!isWhole() && at < bytes.length) {
      head[this.#headLength++] = bytes[at++]!;
      if (this.#headLength === 5) this.#checkBeginning();
    }
    if (!isWhole()) return at;
    const left = head.readUInt32BE(0) + 4 - this.#headLength;
    const isData = head[4] === REPLY.data;
    if (left < 0 || (isData && head.readUInt32BE(HEAD_BYTES) !== left)) throw protocolError('a malformed SFTP packet');
    this.#id = head.readUInt32BE(5);
    this.#body = isData ? undefined : Buffer.allocUnsafe(left);
    this.#left = left;
    this.#headLength = 0;
    return at;
  }

  #checkBeginning(): void {
    const isTooLong = this.#head.readUInt32BE(0) > MOST_PACKET_BYTES;
    if (!this.#hasBegun && (isTooLong || this.#head[4] !== REPLY.version)) {
      const advice = 'If a start-up file such as .bashrc prints something there, have it do so only on a terminal';
      throw new BlockhaulError('PROTOCOL', `the server's answer is not SFTP. ${advice}`, { retryable: false });
    }
    if (isTooLong) throw protocolError('an SFTP packet that is too long');
    this.#hasBegun = true;
  }
}
