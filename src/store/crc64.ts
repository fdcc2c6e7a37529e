// CRC-64/NVME, the default checksum of AWS S3. JavaScript has no quick 64-bit integers, and sums at under half the
// speed of this WebAssembly, which is short enough to be written out here.
import { KiB } from '../common/units.js';

const POLYNOMIAL = 0x9a6c9329ac4bc9b5n;
/** One table for each byte of a step. */
const STEP = 16;
const TABLE_BYTES = 256 * 8;
/** The tables and the bytes in hand fill the module's one page of memory, which stays in the processor's caches. */
const DATA_AT = STEP * TABLE_BYTES;
const DATA_BYTES = 64 * KiB - DATA_AT;

type Code = number | Code[];
type Sum = (crc: bigint, at: number, end: number) => bigint;

/** LEB128, for numbers that are not negative. It is valid as signed too. */
const leb = (value: number): Code => (value < 64 ? value : [(value & 127) | 128, leb(value >> 7)]);
const flat = (code: Code): number[] => (typeof code === 'number' ? [code] : code.flatMap(flat));
const sized = (...code: Code[]): Code => [leb(flat(code).length), code];

const [I32, I64] = [0x7f, 0x7e];
const [CRC, AT, END] = [0, 1, 2];
const get = (local: number): Code => [0x20, local];
const set = (local: number, value: Code): Code => [value, 0x21, local];
const i32 = (value: number): Code => [0x41, leb(value)];
const add = (a: Code, b: Code): Code => [a, b, 0x6a];
const xor = (...values: Code[]): Code => values.reduce((a, b) => [a, b, 0x85]);
const shiftedCrc = (bytes: number): Code => [get(CRC), 0x42, leb(8 * bytes), 0x88];
const lowByte = (value: Code): Code => [value, 0xa7, i32(255), 0x71];
const load64 = (address: Code, offset: number = 0): Code => [address, 0x29, 0, leb(offset)];
const dataByte = (offset: number): Code => [get(AT), 0x2d, 0, leb(offset)];
const lookUp = (table: number, byte: Code): Code => load64([byte, i32(3), 0x74], table * TABLE_BYTES);
/** Runs the body, and moves on by `step`, for as long as that many bytes are left. */
const eachStep = (step: number, ...body: Code[]): Code => [
  [0x02, 0x40, 0x03, 0x40],
  [add(get(AT), i32(step)), get(END), 0x4b, 0x0d, 1],
  [body, set(AT, add(get(AT), i32(step)))],
  [0x0c, 0, 0x0b, 0x0b],
];

function moduleBytes(): Uint8Array {
  // The terms that do not wait for the CRC come first.
  const terms = Array.from({ length: STEP }, (_, table) => {
    const at = STEP - 1 - table;
    return lookUp(table, at < 8 ? lowByte(shiftedCrc(at)) : dataByte(at));
  });
  const body = [
    eachStep(STEP, set(CRC, xor(get(CRC), load64(get(AT)))), set(CRC, xor(...terms))),
    eachStep(1, set(CRC, xor(shiftedCrc(1), lookUp(0, [lowByte(get(CRC)), dataByte(0), 0x73])))),
    get(CRC),
  ];
  const name = (text: string): Code => sized(...Buffer.from(text));
  const sections: Code = [
    [1, sized(1, 0x60, sized(I64, I32, I32), sized(I64))],
    [3, sized(1, 0)],
    [5, sized(1, 0, 1)],
    [7, sized(2, [name('sum'), 0, 0], [name('memory'), 2, 0])],
    [10, sized(1, sized(0, body, 0x0b))],
  ];
  return Uint8Array.from(flat([[...Buffer.from('\0asm'), 1, 0, 0, 0], sections]));
}

/** The part of the global that is used. Node's types lack it. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: { sum: Sum; memory: { buffer: ArrayBuffer } } };
};

let summer: { sum: Sum; memory: Uint8Array } | undefined;

function makeSummer(): NonNullable<typeof summer> {
  const { sum, memory } = new WebAssembly.Instance(new WebAssembly.Module(moduleBytes())).exports;
  const view = new DataView(memory.buffer);
  const entry = (at: number): bigint => view.getBigUint64(8 * at, true);
  for (let at = 0; at < STEP * 256; at++) {
    let crc = at < 256 ? BigInt(at) : entry(at - 256);
    if (at >= 256) crc = (crc >> 8n) ^ entry(Number(crc & 255n));
    else for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? POLYNOMIAL : 0n);
    view.setBigUint64(8 * at, crc, true);
  }
  return { sum, memory: new Uint8Array(memory.buffer) };
}

/** False under `node --jitless`. */
export const hasCrc64 = (): boolean => typeof WebAssembly === 'object';

export class Crc64 {
  #crc = -1n;

  update(bytes: Uint8Array): this {
    const { sum, memory } = (summer ??= makeSummer());
    for (let at = 0; at < bytes.length; at += DATA_BYTES) {
      const piece = bytes.subarray(at, at + DATA_BYTES);
      memory.set(piece, DATA_AT);
      this.#crc = sum(this.#crc, DATA_AT, DATA_AT + piece.length);
    }
    return this;
  }

  copy(): Crc64 {
    const copy = new Crc64();
    copy.#crc = this.#crc;
    return copy;
  }

  digest(): string {
    return BigInt.asUintN(64, ~this.#crc).toString(16).padStart(16, '0');
  }
}
