import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockhaulError } from '../../src/common/errors.js';
import { ResponseReader } from '../../src/http/response-reader.js';
import { check, textOf, word } from './seeded.js';

/** What the reader makes of these pieces. Each is wiped after use, as a socket's buffer is. */
function read(pieces: string[], { closes = false } = {}) {
  const answers: { status: number; tag?: string; body: string; isWhole: boolean }[] = [];
  const reader = new ResponseReader({
    onHead: ({ status, headers }) => answers.push({ status, tag: headers.get('etag'), body: '', isWhole: false }),
    onBody: (bytes) => (answers.at(-1)!.body += bytes.toString('latin1')),
    onEnd: () => (answers.at(-1)!.isWhole = true),
  });
  try {
    for (const bytes of pieces.map((piece) => Buffer.from(piece, 'latin1'))) {
      reader.feed(bytes);
      bytes.fill(0);
    }
    if (closes) reader.end();
    return { answers };
  } catch (error) {
    if (!(error instanceof BlockhaulError)) throw error;
    return { answers, error: error.code };
  }
}

/** The text in two pieces at every place, and byte by byte. */
const everySplit = (text: string) => [
  ...Array.from({ length: text.length + 1 }, (_, at) => [text.slice(0, at), text.slice(at)]),
  text.split(''),
];

const answer = fc
  .record({
    status: fc.constantFrom(200, 206, 404),
    tag: word,
    chunks: fc.array(textOf('\r\n0aH\xff\0', 1, 20), { maxLength: 3 }),
    isChunked: fc.boolean(),
    eol: fc.constantFrom('\r\n', '\n'),
    before: fc.constantFrom('', '\r\n', '\n\r\n\r\n\r\n', 'HTTP/1.1 103 Hints\r\nETag: no\r\n\r\n'),
    extension: fc.constantFrom('', ';a=b', ' ; c'),
    trailer: fc.constantFrom('', 'ETag: late\r\n'),
  })
  .map(({ status, tag, chunks, isChunked, eol, before, extension, trailer }) => {
    const body = chunks.join('');
    const framed = chunks.map((chunk) => `0${chunk.length.toString(16)}${extension}${eol}${chunk}${eol}`).join('');
    const rest = isChunked
      ? `Content-Length: 1${eol}Transfer-Encoding: Chunked${eol}${eol}${framed}0${eol}${trailer}${eol}`
      : `Content-Length: ${body.length}${eol}${eol}${body}`;
    const wire = `${before}HTTP/1.1 ${status} Any${eol}ETag: ${tag}${eol}${rest}`;
    return { wire, expected: { status, tag, body, isWhole: true } };
  });

test('answers on one connection read the same at every split', () => {
  check(
    fc.property(fc.array(answer, { minLength: 1, maxLength: 3 }), (sent) => {
      const wanted = { answers: sent.map(({ expected }) => expected) };
      for (const pieces of everySplit(sent.map(({ wire }) => wire).join(''))) expect(read(pieces)).toEqual(wanted);
    }),
    60,
  );
});

test('an answer that is cut anywhere is never whole', () => {
  check(
    fc.property(answer, ({ wire }) => {
      for (let at = 0; at < wire.length; at++) {
        expect(read([wire.slice(0, at)], { closes: true }).answers.some(({ isWhole }) => isWhole)).toBe(false);
      }
    }),
    60,
  );
});

test('damaged input has one outcome, however it is split', () => {
  check(
    fc.property(answer, fc.nat(), fc.nat(3), textOf('\r\n :;0fH\xa0', 0, 3), ({ wire }, place, lost, noise) => {
      const at = place % wire.length;
      const damaged = wire.slice(0, at) + noise + wire.slice(at + lost);
      const whole = read([damaged]);
      for (const pieces of everySplit(damaged)) expect(read(pieces)).toEqual(whole);
    }),
    150,
  );
});

test('a body without a length ends with the connection, and 204 and 304 have none', () => {
  const wire =
    'HTTP/1.1 204 No\r\n\r\nHTTP/1.1 304 Same\r\nContent-Length: 9\r\n\r\nHTTP/1.0 200\r\n\r\nall\r\n\r\nof it';
  for (const pieces of everySplit(wire)) {
    const bodies = read(pieces, { closes: true }).answers.map(({ body, isWhole }) => isWhole && body);
    expect(bodies).toEqual(['', '', 'all\r\n\r\nof it']);
  }
});

test.each(['-1', '0x5', 'g', '', '5 5', 'f'.repeat(14)])('the chunk size "%s" is refused at every split', (size) => {
  for (const pieces of everySplit(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${size}\r\nhello`)) {
    expect(read(pieces).error).toBe('PROTOCOL');
  }
});
