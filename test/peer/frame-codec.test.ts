import { encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { encodeFrame, FrameReader, MOST_FRAME_BYTES, UNREADABLE } from '../../src/peer/channel/frame-codec.js';
import { endOfValue, MOST_DEPTH } from '../../src/peer/channel/shape.js';

const SEEDED = { seed: 20_260_101, numRuns: 100 };

const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.constant(null),
    fc.boolean(),
    fc.maxSafeInteger(),
    fc.integer({ min: -70_000, max: 70_000 }),
    fc.double().filter((number) => !Object.is(number, -0)),
    fc.string({ unit: 'grapheme' }),
    fc.uint8Array({ maxLength: 300, size: 'max' }).map((bytes) => Buffer.from(bytes)),
    fc.date({ noInvalidDate: true }),
    fc.array(tie('value'), { maxLength: 4 }),
    fc.dictionary(fc.stringMatching(/^[a-z]{0,5}$/), tie('value'), { maxKeys: 4, noNullPrototype: true }),
  ),
}));

function read(...chunks: Buffer[]) {
  const frames: unknown[] = [];
  const reader = new FrameReader((frame) => frames.push(frame));
  for (const chunk of chunks) reader.push(chunk);
  return frames;
}

function framed(...payload: (number | Uint8Array)[]) {
  const bytes = Buffer.concat([
    Buffer.alloc(4),
    ...payload.map((part) => (typeof part === 'number' ? Buffer.of(part) : part)),
  ]);
  bytes.writeUInt32BE(bytes.length - 4);
  return bytes;
}

const nested = (depth: number): unknown => (depth === 0 ? 1 : [nested(depth - 1)]);

describe('the frame reader', () => {
  it('gives the same frames at every split', () => {
    fc.assert(
      fc.property(fc.array(value, { minLength: 1, maxLength: 3 }), (values) => {
        const bytes = Buffer.concat(values.map(encodeFrame));
        expect(read(bytes)).toEqual(values);
        expect(read(...[...bytes].map((byte) => Buffer.of(byte)))).toEqual(values);
        for (let at = 0; at <= bytes.length; at++) {
          const again = Buffer.concat(read(bytes.subarray(0, at), bytes.subarray(at)).map(encodeFrame));
          expect(again.equals(bytes)).toBe(true);
        }
      }),
      SEEDED,
    );
  });

  it('gives frames or its own error for damaged bytes, the same at every split', () => {
    const outcome = (...chunks: Buffer[]) => {
      try {
        return read(...chunks).length;
      } catch (error) {
        return (error as { code: string }).code;
      }
    };
    fc.assert(
      fc.property(value, fc.nat(), fc.nat(255), (body, place, byte) => {
        const bytes = encodeFrame({ body });
        bytes[place % bytes.length] = byte;
        const whole = outcome(bytes);
        expect([0, 1, 'PROTOCOL', 'LIMIT_EXCEEDED']).toContain(whole);
        for (let at = 0; at < bytes.length; at++)
          expect(outcome(bytes.subarray(0, at), bytes.subarray(at))).toBe(whole);
      }),
      { ...SEEDED, numRuns: 300 },
    );
  });

  it('finds the end of values in the long formats too', () => {
    const long = ['x'.repeat(40), 'x'.repeat(300), 'x'.repeat(70_000), new Uint8Array(300), new Uint8Array(70_000)];
    const wide = [16, 70_000].flatMap((length) => [
      Array(length).fill(0),
      Object.fromEntries(Array(length).fill(0).entries()),
    ]);
    for (const bytes of [...long, ...wide].map((each) => Buffer.from(encode(each))))
      expect(endOfValue(bytes, 0)).toBe(bytes.length);
  });

  it('writes the bytes that the protocol page shows', () => {
    const frame = encodeFrame({ kind: 'message', id: 1, type: 'blockhaul/chat', version: 1, body: { text: 'hi' } });
    expect(frame.toString('hex', 0, 6)).toBe('0000003d85a4');
    expect(encodeFrame({ kind: 'done', id: 1, body: undefined }).toString('hex')).toBe(
      '0000000f82a46b696e64a4646f6e65a2696401',
    );
  });

  it('takes a frame at the cap, and refuses a longer one from its prefix alone', () => {
    const largest = Buffer.alloc(MOST_FRAME_BYTES - 5);
    expect((read(encodeFrame(largest))[0] as Buffer).length).toBe(largest.length);
    expect(() => encodeFrame(Buffer.alloc(largest.length + 1))).toThrow(/passes the cap/);
    const prefixes = ['00100001', 'ffffffff'].map((hex) => Buffer.from(hex, 'hex'));
    const allocate = vi.spyOn(Buffer, 'allocUnsafe');
    for (const prefix of prefixes) expect(() => read(prefix)).toThrow(/passes the cap/);
    const sizes = allocate.mock.calls.map(([size]) => size);
    allocate.mockRestore();
    expect(sizes.filter((size) => size > 1024)).toEqual([]);
  });

  it('refuses deep nesting and empty promises of size before the decoder sees them', async () => {
    expect(read(encodeFrame(nested(MOST_DEPTH)))).toEqual([nested(MOST_DEPTH)]);
    expect(() => encodeFrame(nested(MOST_DEPTH + 1))).toThrow(/nests deeper/);
    const decode = vi.spyOn((await import('@msgpack/msgpack')).Decoder.prototype, 'decode');
    expect(() => read(framed(Buffer.alloc(MOST_DEPTH + 1, 0x91), 1))).toThrow(/nests deeper/);
    expect(() => read(framed(Buffer.alloc(1_000_000, 0x91), 1))).toThrow(/nests deeper/);
    for (const format of [0xdd, 0xdf, 0xc6, 0xdb, 0xc9]) {
      expect(() => read(framed(format, 0x7f, 0xff, 0xff, 0xff, 1))).toThrow(/not one MessagePack value/);
    }
    expect(decode).not.toHaveBeenCalled();
    read(encodeFrame(1));
    expect(decode).toHaveBeenCalledOnce();
    decode.mockRestore();
  });

  it('refuses an empty frame and one with bytes to spare', () => {
    expect(() => read(framed())).toThrow(/not one MessagePack value/);
    expect(() => read(framed(1, 2))).toThrow(/not one MessagePack value/);
  });

  it('keeps the other fields of a frame whose body JavaScript cannot hold', () => {
    const fields = [encode('id'), 7, encode('body'), 0x81, 0x90, 1];
    for (const head of [[0x82], [0xde, 0, 2], [0xdf, 0, 0, 0, 2]]) {
      expect(read(framed(...head, ...fields))).toEqual([{ id: 7, body: UNREADABLE }]);
    }
  });
});
