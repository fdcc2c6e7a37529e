import fc from 'fast-check';
import { expect, test } from 'vitest';
import { plainFileIn } from '../../src/engine/quick/flight.js';
import { contentOf } from '../../src/http/content.js';
import type { Head } from '../../src/http/head.js';
import { ResponseReader } from '../../src/http/response-reader.js';
import { readUsualAnswer } from '../../src/http/usual-answer.js';

const DATE = 'Thu, 15 Jan 2026 08:30:00 GMT';
const BODY = 'ab\r\n\r\ncd';
const NEEDED = ['Content-Length: 8', 'Content-Range: bytes 0-7/8'];
const HARMLESS = [
  'Server: x',
  'ETag: "1"',
  'Connection: keep-alive',
  'Content-Type: text/html',
  `Last-Modified: ${DATE}`,
];
const ODD = [
  ...NEEDED,
  ...['7', '08', '80', '8, 8', '8 ', ''].map((value) => `content-length: ${value}`),
  ...['0-7/9', '1-8/8', '0-6/8', '0-8/8', '0-7/*', '0-7/80'].map((value) => `Content-Range: bytes ${value}`),
  ...['', 'never', DATE.replace('15', '16'), DATE.replace('15', '99')].map((value) => `last-modified: ${value}`),
  'content-range: BYTES 0-7/8',
  'Content-Length:7',
  'Content-Length : 7',
  'Connection: close',
  'Connection: keep-alive, close',
  'Transfer-Encoding: chunked',
  'Content-Disposition: attachment',
  'SET-COOKIE: a=b',
  'Content-Encoding: gzip',
  'X: y\nContent-Length: 7',
  'X: y\rContent-Length: 7',
  'X-Content-Length: 7',
  ' folded',
  '',
];

const answerOf = (lines: string[], body = BODY, status = 'HTTP/1.1 206 Partial Content') =>
  Buffer.from(`${[status, ...lines].join('\r\n')}\r\n\r\n${body}`, 'latin1');

/** What the long way makes of the same bytes. */
function readInFull(bytes: Buffer) {
  const [heads, chunks] = [[] as Head[], [] as Buffer[]];
  let ends = 0;
  const reader = new ResponseReader({
    onHead: (head) => heads.push(head),
    onBody: (chunk) => chunks.push(chunk),
    onEnd: () => ends++,
  });
  reader.feed(bytes);
  const [head] = heads;
  expect([heads.length, ends, head.isKeptAlive, reader.isBetweenAnswers]).toEqual([1, 1, true, true]);
  return plainFileIn({ head, content: contentOf(head), body: Buffer.concat(chunks), isReusable: true, latencyMs: 0 });
}

test('whatever it accepts, the full reader reads the same way', () => {
  const lines = fc
    .tuple(fc.subarray(HARMLESS), fc.array(fc.constantFrom(...ODD), { maxLength: 2 }), fc.constantFrom(0, 0, 0, 1))
    .map(([harmless, odd, dropped]) => [...NEEDED.slice(dropped), ...harmless, ...odd])
    .chain((all) => fc.shuffledSubarray(all, { minLength: all.length }));
  const usually = (usual: string, ...others: string[]) => fc.constantFrom(...Array(8).fill(usual), ...others);
  const status = usually('HTTP/1.1 206 OK', 'HTTP/1.0 206 OK', 'HTTP/1.1 200 OK', 'HTTP/1.1 2060');
  const counts = { accepted: 0, left: 0 };
  const agrees = fc.property(lines, usually(BODY, BODY.slice(1), `${BODY}\r\n`), status, (...parts) => {
    const usual = readUsualAnswer(answerOf(...parts));
    counts[usual ? 'accepted' : 'left']++;
    if (usual) expect(usual).toEqual(readInFull(answerOf(...parts)));
  });
  fc.assert(agrees, { seed: 1, numRuns: 20_000 });
  expect(Math.min(counts.accepted, counts.left)).toBeGreaterThan(2000);
});

test('it takes a whole answer, and neither side of any split', () => {
  const bytes = answerOf([...HARMLESS, ...NEEDED]);
  expect(readUsualAnswer(bytes)).toEqual({ body: Buffer.from(BODY), modifiedMs: Date.parse(DATE) });
  for (let at = 1; at < bytes.length; at++) {
    expect([bytes.subarray(0, at), bytes.subarray(at)].map(readUsualAnswer)).toEqual([undefined, undefined]);
  }
});
