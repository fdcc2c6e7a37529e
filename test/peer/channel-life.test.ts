import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import type { TraceEntry } from '../../src/engine/options.js';
import { encodeFrame, FrameReader } from '../../src/peer/channel/frame-codec.js';
import { chatMessage } from '../../src/peer/index.js';
import { until } from '../support/cli.js';
import { connectAs, makeNodes, type Person, startRelay } from '../support/peers.js';

const hello = { text: 'hello' };
const chat = (id: number) => ({ kind: 'message', id, type: 'blockhaul/chat', version: 1, body: hello });

/** A channel that is spoken by hand. Its first frames share a packet with the request for it. */
async function rawChannel(person: Person, port: number, ...early: Buffer[]) {
  const socket = await connectAs(person, port);
  const frames: Record<string, unknown>[] = [];
  const reader = new FrameReader((frame) => frames.push(frame as never));
  const head = 'GET /channel HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: blockhaul-channel\r\n\r\n';
  socket.once('data', (first) => {
    reader.push(first.subarray(first.indexOf('\r\n\r\n') + 4));
    socket.on('data', (chunk) => reader.push(chunk));
  });
  socket.write(Buffer.concat([Buffer.from(head), ...early]));
  return { socket, frames };
}

describe('a channel', () => {
  it('tells of its opening and closing, counts its bytes, and is traced without its bodies', async () => {
    const trace: TraceEntry[] = [];
    const { server, client } = await makeNodes({}, { client: { onTrace: (entry) => trace.push(entry) } });
    server.handle(chatMessage, () => {});
    const opened = Promise.all([once(server, 'channelOpened'), once(client, 'channelOpened')]);
    await client.send('alice', chatMessage, { text: 'a secret'.repeat(100) });
    const [[{ channel: theirs }], [{ channel: ours }]] = await opened;
    expect(ours.bytesSent).toBeGreaterThan(800);
    await until(() => theirs.bytesReceived === ours.bytesSent && theirs.bytesSent === ours.bytesReceived);
    const closed = once(server, 'channelClosed');
    ours.close();
    expect((await closed)[0]).toMatchObject({ reason: 'closed', error: undefined });
    await expect(client.send(ours, chatMessage, hello)).rejects.toThrow(/has closed/);
    expect(trace).toContainEqual(expect.objectContaining({ kind: 'frame', direction: 'sent', type: 'blockhaul/chat' }));
    expect(trace).toContainEqual(
      expect.objectContaining({ kind: 'channel', event: 'closed', bytesSent: ours.bytesSent }),
    );
    expect(JSON.stringify(trace)).not.toContain('a secret');
  });

  it('finds a friend that has fallen silent, and rejects what it had not confirmed', async () => {
    const { server, client, alice, bob, port } = await makeNodes({}, { client: { deadAfterMs: 600 } });
    const relay = await startRelay(port);
    await bob.befriend(alice, relay.port);
    server.handle(chatMessage, () => {});
    await client.send('alice', chatMessage, hello);
    relay.freeze();
    const closed = once(client, 'channelClosed');
    await expect(client.send('alice', chatMessage, hello)).rejects.toThrow(/no answer to pings.*may or may not/);
    expect((await closed)[0]).toMatchObject({ reason: 'failed', error: { code: 'TIMEOUT' } });
    await client.send('alice', chatMessage, hello);
  });

  it('stays open under a handler that is slower than the pings and the idle time', async () => {
    const limits = { deadAfterMs: 1200, idleMs: 500 };
    const { server, client } = await makeNodes({}, { client: limits, server: limits });
    server.handle(chatMessage, () => sleep(1800));
    await expect(client.send('alice', chatMessage, hello)).resolves.toBeUndefined();
  });

  it('closes when idle and opens again, and a send that crosses the close is neither lost nor doubled', async () => {
    const { server, client, alice, bob, port } = await makeNodes({}, { server: { idleMs: 100 } });
    await bob.befriend(alice, (await startRelay(port)).port);
    const texts: string[] = [];
    server.handle(chatMessage, ({ text }) => texts.push(text));
    await client.send('alice', chatMessage, { text: 'one' });
    expect((await once(client, 'channelClosed'))[0].reason).toBe('idle');
    await client.send('alice', chatMessage, { text: 'two' });
    // The relay runs on this thread, so the close cannot have reached the client yet.
    await once(server, 'channelClosed');
    expect(client.channels).toHaveLength(1);
    await Promise.all(['three', 'four'].map((text) => client.send('alice', chatMessage, { text })));
    expect(texts).toEqual(['one', 'two', 'three', 'four']);
  });

  it('delivers its last confirmation before its node closes', async () => {
    const { server, client } = await makeNodes();
    server.handle(chatMessage, () => void setImmediate(() => void server.close()));
    const closed = once(client, 'channelClosed');
    await client.send('alice', chatMessage, hello);
    expect((await closed)[0].reason).toBe('closed');
  });

  it('waits in the retry queue for a friend that is starting again', async () => {
    const { server, client, listening, port } = await makeNodes({}, { client: { retries: 20 } });
    server.handle(chatMessage, () => {});
    await listening.close();
    const sent = client.send('alice', chatMessage, hello);
    await sleep(150);
    await server.listen({ host: '127.0.0.1', port });
    await expect(sent).resolves.toBeUndefined();
  });

  it('rejects every waiting send when the friend cannot be reached', async () => {
    const { client, listening } = await makeNodes();
    await listening.close();
    const sends = [1, 2, 3].map(() => client.send('alice', chatMessage, hello).catch((error) => error.message));
    for (const message of await Promise.all(sends)) expect(message).toMatch(/Cannot reach alice .* refused/);
  });

  it.each(['alice', 'bob'] as const)('closes when %s removes the other', async (who) => {
    const nodes = await makeNodes();
    await nodes.client.connect('alice');
    await nodes[who].book.remove(who === 'bob' ? 'alice' : 'bob');
    await until(() => nodes.client.channels.length + nodes.server.channels.length === 0);
    await expect(nodes.client.connect('alice')).rejects.toThrow(/friend/);
  });
});

describe('a client that speaks frames by hand', () => {
  it('may send before the 101, past the window, and kinds that are not known', async () => {
    const { server, bob, port } = await makeNodes();
    server.handle(chatMessage, () => {});
    const ids = Array.from({ length: 5000 }, (_, id) => id);
    const { frames } = await rawChannel(
      bob,
      port,
      ...[{ kind: 'future' }, { kind: 'ping' }, ...ids.map(chat)].map(encodeFrame),
    );
    await until(() => frames.some(({ id }) => id === ids.at(-1)));
    expect(frames.filter(({ kind }) => kind === 'done').map(({ id }) => id)).toEqual(ids);
    expect(frames).toContainEqual({ kind: 'pong' });
  });

  it.each([
    ['an oversized frame', [Buffer.from('7fffffff', 'hex')], /passes the cap/],
    ['a frame that is no map', [encodeFrame([1])], /not a map/],
    ['a missing field', [encodeFrame({ kind: 'message', id: 1 })], /lacks a valid "type"/],
    ['an id twice', [encodeFrame(chat(1)), encodeFrame(chat(1))], /in use/],
  ])('is told why the channel closes after %s, and the node carries on', async (_, bytes, message) => {
    const { server, client, bob, port } = await makeNodes();
    server.handle(chatMessage, () => {});
    const { socket, frames } = await rawChannel(bob, port, ...bytes);
    await once(socket, 'close');
    expect(frames.at(-1)).toMatchObject({ kind: 'close', reason: 'failed', message: expect.stringMatching(message) });
    await client.send('alice', chatMessage, hello);
  });

  it('is offered no stream unless it names that capability', async () => {
    const { server, bob, port } = await makeNodes();
    const opened = once(server, 'channelOpened');
    await rawChannel(bob, port);
    await expect(server.openStream((await opened)[0].channel, 'com.example/audio')).rejects.toThrow(/capability/);
  });

  it('cannot send a stream beyond its credit', async () => {
    const { server, bob, port } = await makeNodes();
    server.handleStream('com.example/audio', () => {});
    const { socket, frames } = await rawChannel(
      bob,
      port,
      encodeFrame({ kind: 'stream', id: 1, name: 'com.example/audio' }),
    );
    await until(() => frames.some(({ kind }) => kind === 'credit'));
    socket.write(encodeFrame({ kind: 'data', id: 1, bytes: Buffer.alloc(900_000) }));
    await once(socket, 'close');
    expect(frames.at(-1)).toMatchObject({ kind: 'close', message: expect.stringContaining('credit') });
  });
});
