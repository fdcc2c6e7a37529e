import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { KiB, MiB, randomBytes } from '../support/files.js';
import { startOrigin, startSplittingOrigin, type Visit } from '../support/origin.js';
import { BODY, expectFailure, expectWhole, first, MODES, NO_VALIDATORS, SMALL, startRawOrigin } from './support.js';

type Handler = (visit: Visit, body: Buffer) => unknown;
const CHUNKED = { 'content-length': null };
const lengthOf = ({ asked }: Visit) => (asked ? asked[1] - asked[0] + 1 : Infinity);
const lastOf = ({ asked }: Visit, body: Buffer) => Math.min(asked![1], body.length - 1);
const page = ({ response }: Visit) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>Busy</p>');

const spelled =
  (spell: (from: number, to: number, size: number) => string, more = {}): Handler =>
  (visit, body) =>
    visit.send(body, {
      headers: { 'content-range': visit.asked ? spell(visit.offset, lastOf(visit, body), body.length) : null, ...more },
    });
const refusingAbove =
  (most: number, status: number): Handler =>
  (visit, body) =>
    lengthOf(visit) > most ? visit.refuse(status) : visit.send(body);
function once(when: (visit: Visit) => boolean, fault: Handler): () => Handler {
  return () => {
    const isFirst = first();
    return (visit, body) => (isFirst(when(visit)) ? fault(visit, body) : visit.send(body));
  };
}
const later = ({ offset }: Visit) => offset > 0;

/** Servers whose ranges can be used, so the download never starts again. */
const USABLE: Record<string, () => Handler> = {
  'shorter than asked': () => (v, body) => v.send(body, { range: [v.offset, v.offset + 99_999] }),
  'longer than asked': () => (v, body) => v.send(body, { range: [v.offset, Infinity] }),
  'starting earlier': () => (v, body) => v.send(body, { range: [Math.max(0, v.offset - 777), v.asked![1]] }),
  'earlier, shorter and chunked': () => (v, body) =>
    v.send(body, { range: [Math.max(0, v.offset - 9), v.offset + 200_000], headers: CHUNKED }),
  'with an equals sign': () => spelled((from, to, size) => `bytes=${from}-${to}/${size}`),
  'without a unit': () => spelled((from, to, size) => `${from} - ${to} / ${size}`),
  'with an end past the file': () =>
    spelled((from, to, size) => `Bytes ${from}-${to + 1 === size ? size : to}/${size}`),
  'of a file of unknown size': () => spelled((from, to) => `bytes ${from}-${to}/*`),
  'that are cut': () => (v, body) => v.send(body, { cutAt: 200_000 }),
  'after 1xx answers': () => (v, body) => {
    if (v.request.httpVersionMajor === 1) v.response.writeProcessing();
    v.response.writeEarlyHints({ link: '</a.css>; rel=preload' });
    return v.send(body);
  },
  'with status 200': () => (v, body) => {
    const range = `bytes ${v.offset}-${lastOf(v, body)}/${body.length}`;
    v.response.writeHead(200, { etag: '"one"', 'content-range': range }).end(body.subarray(v.offset, v.asked![1] + 1));
  },
  'refused above 100 KiB with 416': () => refusingAbove(100 * KiB, 416),
  'refused above 512 KiB with 400': () => refusingAbove(512 * KiB, 400),
  'refused above 512 KiB with 403': () => refusingAbove(512 * KiB, 403),
  'refused above 1 MiB with 413': () => refusingAbove(MiB, 413),
  'refused above 1 MiB with 500': () => refusingAbove(MiB, 500),
  'after one stray 200': once(later, (v, body) => v.send(body, { range: false })),
  'after one page': once(later, page),
  'after a page as the very first answer': once(() => true, page),
  'after one notice': once(later, ({ response }) => response.end('{"error":"busy"}')),
  'after one 416': once(later, (v) => v.refuse(416)),
  'after one 404': once(later, (v) => v.refuse(404)),
  'after one that starts too late': once(later, (v, body) => v.send(body, { range: [v.offset + 1, v.asked![1]] })),
  'after one without Content-Range': once(later, (v, body) => v.send(body, { headers: { 'content-range': null } })),
  'after one compressed answer': once(later, (v, body) =>
    v.send(gzipSync(body), { headers: { etag: '"one-gzip"', 'content-encoding': 'gzip' } }),
  ),
};

/** Servers from which only one answer can bring the file. */
const USELESS: Record<string, Handler> = {
  'ignores ranges': (v, body) => v.send(body, { range: false }),
  'promises ranges and ignores them': (v, body) =>
    v.send(body, { range: false, bytesPerSecond: 12 * MiB, headers: { 'accept-ranges': 'bytes' } }),
  'serves only the first range': (v, body) => v.send(body, later(v) ? { range: false } : {}),
  'refuses every range': (v, body) => (v.asked ? v.refuse(416) : v.send(body)),
  'refuses later ranges': (v, body) => (later(v) ? v.refuse(501) : v.send(body)),
  'tells no length': (v, body) => v.send(body, { range: false, headers: CHUNKED }),
  'sends the whole file under the range that was asked for': (v, body) =>
    v.asked && later(v)
      ? v.send(body, {
          range: [0, Infinity],
          headers: { 'content-range': `bytes ${v.offset}-${lastOf(v, body)}/${body.length}` },
        })
      : v.send(body),
  'tells neither size nor validators': spelled((from, to) => `bytes ${from}-${to}/*`, NO_VALIDATORS),
};

describe.each(MODES)('to a %s', (mode) => {
  test.each(Object.keys(USABLE))('ranges are used: %s', async (name) => {
    const handle = USABLE[name]!();
    const { url } = await startSplittingOrigin((visit) => handle(visit, BODY));
    expect((await expectWhole(url, BODY, { mode })).warnings).toEqual([]);
  });

  test.each(Object.keys(USELESS))('one stream from a server that %s', async (name) => {
    const { url, stats } = await startSplittingOrigin((visit) => USELESS[name]!(visit, BODY));
    await expectWhole(url, BODY, { mode });
    expect(stats.requests).toBeLessThan(30);
  });

  test.each([true, false])(
    'one stream from a server that sends the range as a bare 200 (with a length: %s)',
    async (hasLength) => {
      const { url, stats } = await startOrigin(({ response, asked = [0, Infinity] }) => {
        if (!hasLength) response.flushHeaders();
        response.end(BODY.subarray(asked[0], asked[1] + 1));
      });
      await expectWhole(url, BODY, { mode });
      expect(stats.requests).toBeLessThan(30);
    },
  );

  test.each([0, 1, 1000, 64 * KiB, MiB - 1, MiB, MiB + 1])(
    'a file of %i bytes, with and without ranges',
    async (size) => {
      const body = BODY.subarray(0, size);
      for (const quirks of [{}, { range: false as const }, { range: false as const, headers: CHUNKED }]) {
        await expectWhole((await startSplittingOrigin(({ send }) => send(body, quirks))).url, body, { mode });
      }
    },
  );

  test('a tiny file whose every answer is cut', async () => {
    const body = SMALL.subarray(0, 500);
    await expectWhole((await startSplittingOrigin(({ send }) => send(body, { cutAt: 100 }))).url, body, { mode });
  });

  test.each([{}, NO_VALIDATORS])('one stream of unknown length goes on after a cut (%o)', async (headers) => {
    const isFirst = first();
    const { url } = await startSplittingOrigin(({ send }) =>
      send(BODY, { range: false, headers: { ...CHUNKED, ...headers }, cutAt: isFirst() ? 2 * MiB : undefined }),
    );
    await expectWhole(url, BODY, { mode });
  });

  test('a 416 after a cut is not taken for the end of the file', async () => {
    const isFirst = first();
    const { url } = await startSplittingOrigin((v) =>
      later(v)
        ? v.refuse(416)
        : v.send(BODY, { range: false, headers: CHUNKED, cutAt: isFirst() ? 2 * MiB : undefined }),
    );
    await expectWhole(url, BODY, { mode });
  });

  test('a body that always ends early is an error', async () => {
    const { url } = await startSplittingOrigin(({ send }) => send(BODY, { range: false, cutAt: 2 * MiB }));
    await expectFailure(url, 'NETWORK', { mode, retries: 1 });
  });
});

test('the bytes are stored as sent, and no compression is asked for', async () => {
  const zipped = gzipSync(BODY);
  const offered = new Set();
  const { url } = await startSplittingOrigin(({ request, send }) => {
    offered.add(request.headers['accept-encoding']);
    return send(zipped, { headers: { 'content-encoding': 'gzip' } });
  });
  await expectWhole(url, zipped);
  expect([...offered]).toEqual(['identity']);
});

test('a chunked body that is longer than its range is not kept', async () => {
  const { url } = await startSplittingOrigin((v) => {
    if (!later(v)) return v.send(BODY);
    const range = `bytes ${v.offset}-${lastOf(v, BODY)}/${BODY.length}`;
    return v.send(BODY, { range: [0, Infinity], headers: { ...CHUNKED, 'content-range': range } });
  });
  await expectWhole(url, BODY);
});

test('a page that keeps coming as the first answer is saved, with a warning', async () => {
  const { warnings } = await expectWhole((await startSplittingOrigin(page)).url, Buffer.from('<p>Busy</p>'));
  expect(warnings).toEqual([expect.stringContaining('is a web page')]);
});

test('a page that was asked for takes one request', async () => {
  const { base, stats } = await startSplittingOrigin(page);
  await expectWhole(`${base}/index.html`, Buffer.from('<p>Busy</p>'));
  expect(stats.requests).toBe(1);
});

test.each([0, 2])('a large file from a server with many faults, on %i threads', async (threads) => {
  const body = randomBytes(24 * MiB);
  const faults = Object.entries(USABLE).filter(([name]) => /^(shorter|longer|starting|that are|after one)/.test(name));
  const { url } = await startSplittingOrigin((visit) => {
    const turn = visit.stats.requests;
    if (turn % 2 === 1) return visit.send(body, { bytesPerSecond: 8 * MiB });
    return faults[(turn / 2) % faults.length]![1]()(visit, body);
  });
  await expectWhole(url, body, { threads, retries: 8 });
});

describe('on a bare socket', () => {
  const headFor = ([from, to]: [number, number], lineEnd = '\r\n', version = '1.1') =>
    [`HTTP/${version} 206`, 'etag:"one"', `CONTENT-RANGE: bytes ${from}-${to}/${BODY.length}`, ''].join(lineEnd);
  const partOf = ([from, to]: [number, number]) => BODY.subarray(from, to + 1);

  test('a head that comes in pieces, with bare line feeds', async () => {
    const { url } = await startRawOrigin(BODY.length, async (socket, range) => {
      const head = `${headFor(range, '\n')}Content-Length:\n ${partOf(range).length}\n\n`;
      for (const piece of head.match(/[^]{1,7}/g)!) await sleep(1, socket.write(piece));
      socket.write(Buffer.concat([partOf(range), Buffer.from('\r\n')]));
    });
    await expectWhole(url, BODY);
  });

  test('HTTP/1.0, where the close ends the body', async () => {
    const { url } = await startRawOrigin(BODY.length, (socket, range) => {
      socket.write(`${headFor(range, '\r\n', '1.0')}\r\n`);
      socket.end(partOf(range).subarray(0, 700_000));
    });
    await expectWhole(url, BODY);
  });

  test('kept connections that the server closed cost no retry', async () => {
    const used = new Set();
    const { url } = await startRawOrigin(BODY.length, (socket, range) => {
      if (used.has(socket)) return socket.destroy();
      used.add(socket);
      socket.write(`${headFor(range)}Content-Length: ${partOf(range).length}\r\n\r\n`);
      return socket.write(partOf(range));
    });
    await expectWhole(url, BODY, { retries: 0, connections: 1 });
    expect(used.size).toBeGreaterThan(1);
  });

  test.each([1000, 2 * MiB])('a size once told holds for a body that is closed after %i bytes', async (cutAt) => {
    const [isFirst, isCut] = [first(), first(5)];
    const { url } = await startRawOrigin(BODY.length, (socket, range) => {
      if (isFirst()) socket.write(`${headFor(range)}\r\n`);
      else socket.write('HTTP/1.1 200 OK\r\nETag: "one"\r\n\r\n');
      if (range[0] === 0 && range[1] < BODY.length - 1) return socket.end(partOf(range));
      return socket.end(isCut() ? BODY.subarray(0, cutAt) : BODY);
    });
    await expectWhole(url, BODY, { connections: 1 });
  });
});
