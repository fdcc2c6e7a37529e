import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { WINDOW } from '../../src/peer/channel/frames.js';
import { chatMessage, defineMessage } from '../../src/peer/index.js';
import { until } from '../support/cli.js';
import { KiB, MiB } from '../support/files.js';
import { makeNodes } from '../support/peers.js';

const namespace = 'com.example';
const Note = defineMessage({ namespace, name: 'note', version: 1, body: v.object({ n: v.number() }) });
const Any = defineMessage({ namespace, name: 'any', version: 1, body: v.unknown(), reply: v.unknown() });
const Double = defineMessage({ namespace, name: 'double', version: 1, body: v.number(), reply: v.number() });

const never = () => new Promise<never>(() => {});

describe('defining types', () => {
  it.each([
    [{ namespace: 'blockhaul' }, /reserved/],
    [{ namespace: 'a/b' }, /not a namespace/],
    [{ name: '' }, /not a namespace/],
    [{ version: 0 }, /whole number/],
    [{ body: {} }, /Standard Schema/],
  ])('refuses %j', (change, message) => {
    expect(() => defineMessage({ ...Note, ...change } as never)).toThrow(message);
  });

  it('keeps vendors and versions apart, and one handler to a type', async () => {
    const { server, client } = await makeNodes();
    const types = [
      Double,
      defineMessage({ ...Double, namespace: 'org.other' }),
      defineMessage({ ...Double, version: 2 }),
    ];
    const [remove] = types.map((type, index) => server.handle(type, () => index));
    expect(await Promise.all(types.map((type) => client.request('alice', type, 0)))).toEqual([0, 1, 2]);
    expect(() => server.handle(Double, () => 0)).toThrow(/has a handler already/);
    remove();
    await expect(client.request('alice', Double, 0)).rejects.toThrow(/handles only version 2/);
  });
});

describe('messages', () => {
  it('go both ways on the channel that the dialler opened', async () => {
    const { server, client, bob } = await makeNodes();
    client.handle(Double, (n) => n * 2);
    server.handle(Any, async (body, { from, channel }) => [body, from, await server.request(channel, Double, 4)]);
    const body = { text: 'żółć 👩‍👩‍👧', bytes: Buffer.of(0, 255), when: new Date(5), list: [1.5, null] };
    expect(await client.request('ALICE', Any, body)).toEqual([body, { name: 'bob', id: bob.id }, 8]);
    expect(await server.request('bob', Double, 21)).toBe(42);
    expect(client.channels).toMatchObject([{ direction: 'outgoing', capabilities: ['messages', 'streams'] }]);
    expect(server.channels).toMatchObject([{ direction: 'incoming', friend: { name: 'bob' } }]);
  });

  it('report every kind of refusal to the sender, and the channel lives on', async () => {
    const { server, client } = await makeNodes();
    server.handle(Note, ({ n }) => (n < 0 ? Promise.reject(new Error('negative\u001b[2J')) : undefined));
    server.handle(Double, () => 'two' as never);
    server.handle(Any, () => Buffer.alloc(2 * MiB));
    const channel = await client.connect('alice');
    const circular: unknown[] = [];
    circular.push(circular);
    const attempts = [
      [client.send('alice', chatMessage, { text: '' }), 'NOT_FOUND', /no handler/],
      [client.send('alice', Note, { n: 'one' } as never), 'INVALID_INPUT', /n: Invalid type/],
      [client.send('alice', Any, JSON.parse('{"__proto__": 1}')), 'INVALID_INPUT', /cannot take/],
      [client.send('alice', Note, { n: -1 }), 'SERVER_ERROR', /negative\ufffd\[2J/],
      [client.request('alice', Double, 1), 'PROTOCOL', /reply .* is invalid/],
      [client.request('alice', Any, 1), 'SERVER_ERROR', /passes the cap/],
      [client.send('alice', Any, Buffer.alloc(MiB)), 'LIMIT_EXCEEDED', /through a stream/],
      [client.send('alice', Any, circular), 'INVALID_INPUT', /plain data/],
      [client.send('carol', Note, { n: 1 }), 'NOT_FOUND', /No friend is named carol/],
    ] as const;
    await Promise.all(
      attempts.map(([sent, code, message]) =>
        expect(sent).rejects.toMatchObject({ code, message: expect.stringMatching(message) }),
      ),
    );
    await client.send('alice', Note, { n: 1 });
    expect(client.channels).toEqual([channel]);
  });

  it('keep their order, from before the channel is open and with a schema that takes its time', async () => {
    const { server, client } = await makeNodes();
    const body = v.pipeAsync(
      v.number(),
      v.checkAsync((n) => (n % 100 === 0 ? sleep(3, true) : true)),
    );
    const Slow = defineMessage({ ...Double, body });
    const seen: number[] = [];
    server.handle(Slow, (n) => seen.push(n));
    const numbers = Array.from({ length: 3000 }, (_, n) => n);
    await Promise.all(numbers.map((n) => (n % 3 ? client.send('alice', Slow, n) : client.request('alice', Slow, n))));
    expect(seen).toEqual(numbers);
  });

  it.each([
    ['count', 8, 40 * KiB],
    ['size', 500 * KiB, WINDOW.bytes + KiB],
  ])('wait at the writer while the reader is slow, by %s', async (_, size, mostSent) => {
    const { server, client } = await makeNodes();
    const gate = new AbortController();
    let handled = 0;
    server.handle(Any, async () => gate.signal.aborted || (handled++, once(gate.signal, 'abort')));
    const count = size > KiB ? 40 : 3000;
    const all = Promise.all(Array.from({ length: count }, () => client.send('alice', Any, Buffer.alloc(size))));
    await until(() => handled > 0);
    await sleep(100);
    expect(handled).toBe(1);
    expect(client.channels[0].bytesSent).toBeLessThan(mostSent);
    gate.abort();
    await all;
    expect(client.channels[0].bytesSent).toBeGreaterThan(mostSent);
  });
});

describe('requests', () => {
  it('do not wait for one another', async () => {
    const { server, client } = await makeNodes();
    server.handle(Double, (n) => (n === 0 ? never() : n * 2));
    const stuck = client.request('alice', Double, 0).catch((error) => error.code);
    expect(await client.request('alice', Double, 2)).toBe(4);
    await client.close();
    expect(await stuck).toBe('CANCELLED');
  });

  it('end by time-out or signal, and the handler hears of it', async () => {
    const { server, client } = await makeNodes();
    const signals: AbortSignal[] = [];
    server.handle(Double, (_, { signal }) => (signals.push(signal), never()));
    await client.connect('alice');
    const stop = new AbortController();
    const aborted = client.request('alice', Double, 1, { signal: stop.signal });
    await until(() => signals.length === 1);
    stop.abort();
    await expect(aborted).rejects.toMatchObject({ code: 'CANCELLED' });
    await until(() => signals[0].aborted);
    await expect(client.request('alice', Double, 1, { timeoutMs: 50 })).rejects.toMatchObject({ code: 'TIMEOUT' });
    await until(() => signals.every((signal) => signal.aborted));
    const sent = client.channels[0].bytesSent;
    await expect(client.request('alice', Double, 1, { signal: stop.signal })).rejects.toMatchObject({
      code: 'CANCELLED',
    });
    expect(client.channels[0].bytesSent).toBe(sent);
  });
});
