import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TRANSPORTS } from '../../src/api/transports.js';
import { IdTable } from '../../src/common/id-table.js';
import { deliverOrders, deliverReports, MailedOrders, MailedReports } from '../../src/engine/actors/mail.js';
import { parseHead } from '../../src/http/head.js';
import { responseOf } from '../../src/http/response.js';

const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
const size = fc.nat({ max: 2 ** 31 - 1 }).map((value) => value * 1024);

/** Posts the calls, sends the mail as a port would, and returns the calls that arrive. */
function carry(sender: (box: { next(): unknown[] }) => object, deliver: Function, calls: [string, ...unknown[]][]) {
  const mail: unknown[] = [];
  const from = sender({ next: () => mail });
  for (const [method, ...values] of calls) from[method](...values);
  const arrived: unknown[][] = [];
  const to = new Proxy(
    {},
    {
      get:
        (_, method) =>
        (...values: unknown[]) =>
          arrived.push([method, ...values]),
    },
  );
  deliver(structuredClone(mail), to, TRANSPORTS);
  return arrived;
}

test('orders arrive as they were posted', () => {
  const draft = fc.record({
    folder: fc.string(),
    run: fc.string(),
    mode: maybe(fc.nat()),
    algorithm: maybe(fc.constant('md5')),
    mayStream: fc.boolean(),
    isStaged: fc.boolean(),
  });
  const request = fc.record({
    narrowing: maybe(fc.constant({ range: { start: 5 } })),
    gatherBytes: size,
    mayHold: fc.boolean(),
    isPipelined: fc.boolean(),
    mayAnswerLate: fc.boolean(),
    upTo: maybe(size),
    draft: maybe(draft),
  });
  const publication = fc.record({
    file: fc.string({ unit: 'binary' }),
    fsync: fc.boolean(),
    overwrite: fc.boolean(),
    modifiedMs: maybe(fc.double({ noNaN: true })),
    mode: maybe(fc.nat()),
    crc32: maybe(fc.nat()),
    checksum: maybe(fc.record({ algorithm: fc.constant('sha256'), hex: fc.string() })),
  });
  const part = fc
    .record({
      folder: fc.string(),
      file: fc.string(),
      isStaged: fc.boolean(),
      length: size,
      modifiedMs: maybe(size),
      mode: maybe(fc.nat()),
    })
    .map((each) => ({ ...each, file: each.folder + each.file }));
  const unpacking = fc.record({ crc32: fc.nat(), fsync: fc.boolean(), parts: fc.array(part) });
  const call = fc.oneof(
    fc.tuple(fc.constant('unpack'), fc.nat(), fc.nat(), unpacking),
    fc.tuple(fc.constant('request'), fc.nat(), fc.nat(), fc.string(), request),
    fc.tuple(fc.constant('publish'), fc.nat(), fc.nat(), publication),
    fc.tuple(fc.constantFrom('drop', 'close'), fc.nat(), fc.nat()),
  );
  fc.assert(
    fc.property(fc.array(call), (calls) => {
      expect(carry((box) => new MailedOrders(box), deliverOrders, calls)).toEqual(calls);
    }),
    { seed: 1 },
  );
});

test('answers arrive with all that a response says', () => {
  const lines = fc.shuffledSubarray([
    'Content-Length: 100',
    'Content-Range: bytes 0-99/100',
    'Content-Type: text/html',
    'Content-Encoding: gzip',
    'Content-Disposition: attachment; filename="set-cookie:x"',
    'Content-MD5: 1B2M2Y8AsgTpgAmY7PhCfg==',
    'Accept-Ranges: bytes',
    'ETag: "a\rb"',
    'Last-Modified: Thu, 15 Jan 2026 08:30:00 GMT',
    'Set-Cookie: a=b',
    'Set-Cookie: etag:c',
    'X-Set-Cookie: d',
    'Retry-After: 3',
    'Connection: close',
  ]);
  const response = fc
    .tuple(fc.constantFrom(200, 206, 302, 429), lines)
    .map(([status, fields]) => responseOf(parseHead([`HTTP/1.1 ${status} X`, ...fields].join('\r\n'))));
  const answer = fc
    .record({
      response: maybe(response),
      failure: maybe(fc.constant({ code: 'NETWORK', message: 'gone', retryable: true })),
      isStale: fc.boolean(),
      isReusable: fc.boolean(),
      latencyMs: fc.double({ noNaN: true }),
      length: maybe(size),
      bytes: maybe(fc.uint8Array().map((bytes) => Buffer.from(bytes))),
      isKept: fc.boolean(),
      isHeld: fc.boolean(),
      draft: maybe(fc.string()),
    })
    .map((each) => ({ ...each, lateMs: each.draft?.length }));
  const plain = ({ response, ...rest }) => {
    const { headers, status, isKeptAlive } = response?.head ?? {};
    const looked = ['set-cookie', 'etag', 'cookie', 'content-type'].map((name) => headers?.get(name));
    return { ...rest, ...response, head: [status, isKeptAlive, looked, [...(headers ?? [])]] };
  };
  fc.assert(
    fc.property(fc.array(answer), (answers) => {
      const calls = answers.map((each, id): [string, ...unknown[]] => ['answered', id, each, 'http']);
      const arrived = carry((box) => new MailedReports(box, TRANSPORTS), deliverReports, calls);
      expect(arrived.map(([, , each]) => plain(each as never))).toEqual(answers.map(plain));
    }),
    { seed: 1 },
  );
});

test('an IdTable agrees with a Map, however long its values stay', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.integer({ min: -40, max: -1 }), fc.nat()), { maxLength: 600, size: 'max' }),
      (steps) => {
        const [table, map] = [new IdTable<{ id: number }>(), new Map<number, { id: number }>()];
        let id = 0;
        for (const step of steps) {
          if (step < 0) {
            map.set((id -= step), { id });
            table.add(map.get(id)!);
          } else {
            const key = step % 3 === 0 ? ([...map.keys()][step % map.size] ?? 0) : step % (id + 1);
            expect(table.take(key)).toBe(map.get(key));
            map.delete(key);
          }
        }
        expect([table.size, table.values().sort((a, b) => a.id - b.id)]).toEqual([map.size, [...map.values()]]);
      },
    ),
    { seed: 1, numRuns: 40 },
  );
});
