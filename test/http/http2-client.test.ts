import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BlockhaulError } from '../../src/common/errors.js';
import { Code, Flag, Frame, MAX_31_BITS, Setting } from '../../src/http/http2/frames.js';
import * as limits from '../../src/http/http2/limits.js';
import { Liveness } from '../../src/http/http2/liveness.js';
import { KiB, MiB } from '../support/files.js';
import { block, frame, get, headers, hex, lastData, ok, settings, startClient, uint32 } from './http2-support.js';
import { check } from './seeded.js';

const { DATA, HEADERS, CONTINUATION, PING, RST_STREAM, GOAWAY, WINDOW_UPDATE } = Frame;
const { END_STREAM, END_HEADERS, PADDED } = Flag;
const times = (count: number, bytes: Buffer) => Buffer.concat(Array<Buffer>(count).fill(bytes));
const reset = (streamId: number, code: number) => frame(RST_STREAM, 0, streamId, uint32(code));

/** Every kind of frame, on five streams. The first head is Huffman-coded, and the second uses its table. */
const EXCHANGE = Buffer.concat([
  frame(Frame.SETTINGS, Flag.ACK, 0),
  settings([Setting.MAX_CONCURRENT_STREAMS, 100], [99, 1]),
  frame(WINDOW_UPDATE, 0, 0, uint32(1_000)),
  headers(1, 0, ':status', '103'),
  frame(
    HEADERS,
    END_HEADERS | PADDED | Flag.PRIORITY,
    1,
    '\x02',
    uint32(0),
    '\x10',
    hex('88 5885 aec3 771a 4b'),
    '\0\0',
  ),
  frame(HEADERS, 0, 3, hex('88be 5c')),
  frame(CONTINUATION, 0, 3),
  frame(CONTINUATION, END_HEADERS, 3, '\x015', block('a', ' 1 ', 'a', '2')),
  frame(DATA, PADDED, 1, '\x03one \0\0\0'),
  frame(PING, 0, 0, '12345678'),
  frame(DATA, 0, 3, 'he'),
  frame(0xee, 0xff, 77, 'unknown'),
  frame(Frame.PRIORITY, 0, 99, uint32(0), '\0'),
  frame(DATA, PADDED, 1, '\0'),
  frame(DATA, 0, 1, 'two'),
  frame(DATA, PADDED | END_STREAM, 3, '\x01llo\0'),
  headers(1, END_STREAM, 'x-done', 'yes'),
  reset(5, Code.INTERNAL_ERROR),
  frame(GOAWAY, 0, 0, uint32(7), uint32(0), 'bye'),
  headers(7, END_STREAM, ':status', '304', 'content-length', '9'),
]);

/** Each piece is overwritten after its turn, as the read buffer is. */
function feedIn(pieces: Buffer[]) {
  const run = startClient(5);
  for (const piece of pieces) {
    const copy = Buffer.from(piece);
    run.client.feed(copy);
    copy.fill(0xaa);
  }
  return { seen: run.seen, sent: run.sent() };
}

test('an exchange reads the same at every split, and byte by byte', () => {
  const whole = feedIn([EXCHANGE]);
  const cached = { 'cache-control': 'private' };
  expect(whole.seen).toEqual([
    { status: 200, headers: cached, body: 'one two', endings: ['end'] },
    { status: 200, headers: { ...cached, 'content-length': '5', a: '1\n2' }, body: 'hello', endings: ['end'] },
    { body: '', endings: ['unanswered 2'] },
    { status: 304, headers: { 'content-length': '9' }, body: '', endings: ['end'] },
    { body: '', endings: ['unanswered 7'] },
  ]);
  expect(whole.sent).toEqual([
    { type: Frame.SETTINGS, flags: Flag.ACK, streamId: 0, payload: hex('') },
    { type: PING, flags: Flag.ACK, streamId: 0, payload: Buffer.from('12345678') },
  ]);
  for (let at = 1; at < EXCHANGE.length; at++)
    expect(feedIn([EXCHANGE.subarray(0, at), EXCHANGE.subarray(at)])).toEqual(whole);
  expect(feedIn(Array.from(EXCHANGE, (byte) => Buffer.of(byte)))).toEqual(whole);
});

test('a mutated exchange gives only our own errors, the same at any split, and makes nothing grow', () => {
  const place = fc.nat(EXCHANGE.length - 1);
  const edit = fc.tuple(
    place,
    fc.nat(2),
    fc.oneof(fc.uint8Array({ maxLength: 2 }), fc.uint8Array({ max: 9, maxLength: 2 })),
  );
  const outcomeOf = (pieces: Buffer[]) => {
    const { client, seen } = startClient(5);
    let thrown;
    try {
      for (const piece of pieces) client.feed(piece);
    } catch (error) {
      thrown = error;
    }
    const errors = [thrown ?? 'none', ...seen.flatMap(({ endings }) => endings)].filter(
      (each) => typeof each !== 'string',
    );
    const isOurs = errors.every((error) => error instanceof BlockhaulError && error.code !== 'INTERNAL');
    const endsOnce = seen.every(({ endings }) => endings.length <= 1);
    const text = JSON.stringify([seen, errors.map(String), client.takeOutput()]);
    if (!isOurs || !endsOnce || text.length > 10 * EXCHANGE.length) throw new Error(text);
    return text;
  };
  const before = process.memoryUsage().arrayBuffers;
  check(
    fc.property(fc.array(edit, { minLength: 1, maxLength: 4 }), place, (edits, cut) => {
      let bytes = EXCHANGE;
      for (const [at, removed, added] of edits)
        bytes = Buffer.concat([
          bytes.subarray(0, at),
          added,
          bytes.subarray(at + (removed === 2 ? 1 : removed * added.length)),
        ]);
      return outcomeOf([bytes]) === outcomeOf([bytes.subarray(0, cut), bytes.subarray(cut)]);
    }),
    5_000,
  );
  expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(128 * MiB);
});

const OPEN_BLOCK = frame(HEADERS, 0, 1, hex('88'));
const FLOOD = limits.MOST_IDLE_FRAMES + 1;

test.each<[string, Buffer[], keyof typeof Code]>([
  ['a frame that is too large', [hex('040001 00 00 00000001')], 'FRAME_SIZE_ERROR'],
  ['a short PING', [frame(PING, 0, 0, 'a')], 'FRAME_SIZE_ERROR'],
  ['a short GOAWAY', [frame(GOAWAY, 0, 0, uint32(0))], 'FRAME_SIZE_ERROR'],
  ['a short RST_STREAM', [frame(RST_STREAM, 0, 1)], 'FRAME_SIZE_ERROR'],
  ['an acknowledgement with settings', [frame(Frame.SETTINGS, Flag.ACK, 0, 'abcdef')], 'FRAME_SIZE_ERROR'],
  ['DATA on stream 0', [lastData(0)], 'PROTOCOL_ERROR'],
  ['PING on a stream', [frame(PING, 0, 1, '12345678')], 'PROTOCOL_ERROR'],
  ['an even stream', [ok(2)], 'PROTOCOL_ERROR'],
  ['a stream that is not open yet', [reset(5, 0)], 'PROTOCOL_ERROR'],
  ['too much padding in DATA', [ok(1), frame(DATA, PADDED, 1, '\x02a')], 'PROTOCOL_ERROR'],
  ['too much padding in HEADERS', [frame(HEADERS, PADDED, 1, '\x02a')], 'PROTOCOL_ERROR'],
  ['a push', [frame(Frame.PUSH_PROMISE, END_HEADERS, 1, uint32(2))], 'PROTOCOL_ERROR'],
  ['a stray CONTINUATION', [frame(CONTINUATION, END_HEADERS, 1)], 'PROTOCOL_ERROR'],
  ["another stream's CONTINUATION", [OPEN_BLOCK, frame(CONTINUATION, END_HEADERS, 3)], 'PROTOCOL_ERROR'],
  ['an unknown frame within a block', [OPEN_BLOCK, frame(0xee, 0, 1)], 'PROTOCOL_ERROR'],
  ['ENABLE_PUSH', [settings([Setting.ENABLE_PUSH, 1])], 'PROTOCOL_ERROR'],
  ['a tiny MAX_FRAME_SIZE', [settings([Setting.MAX_FRAME_SIZE, 100])], 'PROTOCOL_ERROR'],
  ['a huge INITIAL_WINDOW_SIZE', [settings([Setting.INITIAL_WINDOW_SIZE, 2 ** 31])], 'FLOW_CONTROL_ERROR'],
  ['an empty WINDOW_UPDATE', [frame(WINDOW_UPDATE, 0, 0, uint32(0))], 'PROTOCOL_ERROR'],
  ['a window that overflows', [frame(WINDOW_UPDATE, 0, 0, uint32(MAX_31_BITS))], 'FLOW_CONTROL_ERROR'],
  ['bad compression', [frame(HEADERS, END_HEADERS, 1, hex('80'))], 'COMPRESSION_ERROR'],
  [
    'too many CONTINUATIONs',
    [OPEN_BLOCK, times(limits.MOST_CONTINUATIONS + 1, frame(CONTINUATION, 0, 1))],
    'ENHANCE_YOUR_CALM',
  ],
  [
    'a block that is too large',
    [OPEN_BLOCK, frame(CONTINUATION, 0, 1, Buffer.alloc(limits.MOST_HEADER_BLOCK_BYTES))],
    'ENHANCE_YOUR_CALM',
  ],
  ['a flood of PING', [times(FLOOD, frame(PING, 0, 0, '12345678'))], 'ENHANCE_YOUR_CALM'],
  ['a flood of SETTINGS', [times(FLOOD, settings())], 'ENHANCE_YOUR_CALM'],
  ['a flood of empty DATA', [ok(1), times(FLOOD, frame(DATA, 0, 1))], 'ENHANCE_YOUR_CALM'],
  ['a flood of unknown frames', [times(FLOOD, frame(0xee, 0, 0))], 'ENHANCE_YOUR_CALM'],
])('%s ends the connection', (_, frames, code) => {
  const { feed } = startClient(2);
  const kind = code === 'ENHANCE_YOUR_CALM' ? 'LIMIT_EXCEEDED' : 'PROTOCOL';
  expect(() => feed(...frames)).toThrow(expect.objectContaining({ code: kind, wireCode: Code[code] }));
});

const BOMB = frame(HEADERS, END_HEADERS, 1, hex('88 4001 617e'), 'v'.repeat(126), Buffer.alloc(2_000, 0xbe));

test.each<[string, Buffer[], string?]>([
  ['no status', [headers(1, 0, 'a', 'b')]],
  ['an empty block', [headers(1, 0)]],
  ['a status of two digits', [headers(1, 0, ':status', '20')]],
  ['two statuses', [ok(1, ':status', '200')]],
  ["a request's pseudo-header", [ok(1, ':path', '/')]],
  ...['Etag', 'a b', 'a:b', '', '\xe9', 'a\n', 'connection', 'transfer-encoding'].map((name): [string, Buffer[]] => [
    `the name ${JSON.stringify(name)}`,
    [ok(1, name, 'x')],
  ]),
  ...['a\0', 'a\rb', 'a\nb'].map((value): [string, Buffer[]] => [
    `the value ${JSON.stringify(value)}`,
    [ok(1, 'a', value)],
  ]),
  ['two lengths', [ok(1, 'content-length', '1', 'content-length', '2')]],
  ['more than its length', [ok(1, 'content-length', '1'), lastData(1, 'ab')]],
  ['a body before the head', [lastData(1, 'a')]],
  ['a body with 204', [headers(1, 0, ':status', '204'), lastData(1, 'a')]],
  ['101', [headers(1, 0, ':status', '101')]],
  ['a 1xx that ends the stream', [headers(1, END_STREAM, ':status', '103')]],
  ['trailers that do not end it', [ok(1), headers(1, 0, 'a', 'b')]],
  ['a status in trailers', [ok(1), headers(1, END_STREAM, ':status', '200')]],
  ['more than the window', [ok(1), times(5, frame(DATA, 0, 1, Buffer.alloc(256 * KiB)))]],
  ['an empty WINDOW_UPDATE', [frame(WINDOW_UPDATE, 0, 1, uint32(0))]],
  ['too many 1xx', [times(limits.MOST_INTERIM_ANSWERS + 1, headers(1, 0, ':status', '103'))], 'LIMIT_EXCEEDED'],
  ['a head that decodes too large', [BOMB], 'LIMIT_EXCEEDED'],
])('a response with %s loses only its own stream', (_, frames, code = 'PROTOCOL') => {
  const { feed, seen, sent } = startClient(2);
  feed(...frames, ok(3), lastData(3, 'fine'));
  expect(seen).toMatchObject([{ endings: [{ code }] }, { body: 'fine', endings: ['end'] }]);
  expect(sent()).toMatchObject([{ type: RST_STREAM, streamId: 1 }]);
});

test('what is just within the limits passes', () => {
  const { client, feed, seen } = startClient();
  const pings = times(limits.MOST_IDLE_FRAMES - 1, frame(PING, 0, 0, '12345678'));
  feed(pings);
  client.forgetIdleFrames();
  feed(pings, times(limits.MOST_INTERIM_ANSWERS, headers(1, 0, ':status', '103')), OPEN_BLOCK);
  feed(times(limits.MOST_CONTINUATIONS - 1, frame(CONTINUATION, 0, 1)), frame(CONTINUATION, END_HEADERS, 1));
  feed(pings, frame(DATA, 0, 1, Buffer.alloc(limits.MOST_FRAME_BYTES)), pings, lastData(1));
  expect(seen[0]!.endings).toEqual(['end']);
});

test.each([
  ['END_STREAM before the length', [ok(1, 'content-length', '3'), lastData(1, 'ab')], { code: 'NETWORK' }],
  ['a reset without a length', [ok(1), frame(DATA, 0, 1, 'ab'), reset(1, 0)], { code: 'NETWORK' }],
  ['a reset after the whole length', [ok(1, 'content-length', '2'), frame(DATA, 0, 1, 'ab'), reset(1, 0)], 'end'],
])('%s', (_, frames, ending) => {
  const { feed, seen } = startClient();
  feed(...frames);
  expect(seen).toMatchObject([{ body: 'ab', endings: [ending] }]);
});

test('the headers of a cancelled stream still fill the table', () => {
  const { client, feed, seen, streams } = startClient(2);
  client.cancel(streams[0]!);
  feed(frame(HEADERS, END_HEADERS, 1, hex('88 4001 6101 62')), lastData(1, 'late'));
  feed(frame(HEADERS, END_HEADERS | END_STREAM, 3, hex('88be')));
  expect(seen).toMatchObject([{ body: '', endings: [] }, { headers: { a: 'b' } }]);
});

test('a GOAWAY with an error names it, after refusing the streams that it leaves out', () => {
  const { feed, seen } = startClient(2);
  expect(() => feed(frame(GOAWAY, 0, 0, uint32(1), uint32(11), 'slow\x1b'))).toThrow(
    /with ENHANCE_YOUR_CALM \(slow[ -~\ufffd]*\)$/,
  );
  expect(seen.map(({ endings }) => endings)).toEqual([[], ['unanswered 7']]);
});

test("a long request continues in frames of the server's size", () => {
  const { feed, request, sent } = startClient(0);
  const long = get('/', `Cookie: ${'a'.repeat(40_000)}\r\n`);
  request(long);
  expect(sent()).toMatchObject([
    { type: HEADERS, flags: END_STREAM, payload: { length: 16_384 } },
    { type: CONTINUATION, flags: 0 },
    { type: CONTINUATION, flags: END_HEADERS },
  ]);
  feed(settings([Setting.MAX_FRAME_SIZE, 65_536]));
  request(long);
  expect(sent()).toMatchObject([{ type: Frame.SETTINGS }, { type: HEADERS, flags: END_STREAM | END_HEADERS }]);
});

test('the last stream id is used, and no other after it', () => {
  const { client, feed, seen } = startClient(2, { firstStreamId: MAX_31_BITS - 2 });
  feed(ok(MAX_31_BITS), lastData(MAX_31_BITS));
  expect([client.canRequest, seen[1]!.endings]).toEqual([false, ['end']]);
});

describe('flow control', () => {
  const PIECE = frame(DATA, 0, 1, Buffer.alloc(256 * KiB));

  test.each([
    [true, 16 * MiB],
    [false, MiB],
  ])('with growth %s, the window reaches %i', (mayGrow, most) => {
    const { client, feed, sent, streams } = startClient();
    let [window, widest] = [MiB, 0];
    feed(ok(1));
    for (let count = 0; count < 100; count++) {
      feed(PIECE);
      client.consume(streams[0]!, 256 * KiB, mayGrow);
      window += sent().reduce((sum, { payload }) => sum + payload.readUInt32BE(), -256 * KiB);
      widest = Math.max(widest, window);
    }
    expect(widest).toBe(most);
  });

  test("bytes that nobody takes go back to the connection's window", () => {
    const { client, sent, streams } = startClient();
    client.cancel(streams[0]!);
    for (let bytes = 0; bytes < limits.CONNECTION_WINDOW / 2; bytes += 256 * KiB) client.feed(PIECE);
    expect(sent()[1]).toMatchObject({
      type: WINDOW_UPDATE,
      streamId: 0,
      payload: uint32(limits.CONNECTION_WINDOW / 2),
    });
  });
});

describe('liveness', () => {
  function stepsOf(roundTripMs: number, isAnswered: boolean, isWaiting = true) {
    const liveness = new Liveness();
    liveness.measured(roundTripMs);
    const steps = [];
    for (let ms = 100; ms <= 60_000; ms += 100) {
      const step = liveness.advance(100, isWaiting);
      if (step !== 'wait') steps.push(`${step} ${ms}`);
      if (step === 'dead') break;
      if (step === 'ping' && isAnswered) liveness.heard();
    }
    return steps;
  }

  test('silence leads to PING and then to the end, later on a long path', () => {
    expect(stepsOf(0, false)).toEqual(['ping 2000', 'dead 5000']);
    expect(stepsOf(500, false)).toEqual(['ping 4000', 'dead 11000']);
  });

  test('a slow server gets few PINGs, and an idle connection none', () => {
    expect(stepsOf(0, true)).toEqual(['ping 2000', 'ping 10100', 'ping 42200']);
    expect(stepsOf(0, false, false)).toEqual([]);
  });
});
