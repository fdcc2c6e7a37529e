import { once } from 'node:events';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { describe, expect, it } from 'vitest';
import { STREAMS } from '../../src/peer/channel/frames.js';
import { chatMessage } from '../../src/peer/index.js';
import { until } from '../support/cli.js';
import { MiB, randomBytes, sha256 } from '../support/files.js';
import { makeNodes } from '../support/peers.js';

const AUDIO = 'com.example/audio';

describe('byte streams', () => {
  it('carry any amount, several at once, and finish only when it has been read', async () => {
    const { server, client } = await makeNodes();
    const sums: string[] = [];
    server.handleStream(AUDIO, async (bytes) => sums.push(sha256(Buffer.concat(await bytes.toArray()))));
    const bodies = [0, 1, 5 * MiB + 3, 3 * MiB].map((size, seed) => randomBytes(size, seed));
    await Promise.all(
      bodies.map(async (body) => pipeline(Readable.from([body]), await client.openStream('alice', AUDIO))),
    );
    expect(sums.sort()).toEqual(bodies.map(sha256).sort());
  });

  it('hold back the writer, and no message, while the reader waits', async () => {
    const { server, client } = await makeNodes();
    let reader!: Readable;
    server.handleStream(AUDIO, (bytes) => (reader = bytes));
    server.handle(chatMessage, () => {});
    const body = randomBytes(8 * MiB);
    const writer = (await client.openStream('alice', AUDIO)).end(body);
    await until(() => reader.readableLength >= STREAMS.windowBytes);
    await client.send('alice', chatMessage, { text: 'still here' });
    expect(client.channels[0].bytesSent).toBeLessThan(2 * STREAMS.windowBytes);
    expect(sha256(Buffer.concat(await reader.toArray()))).toBe(sha256(body));
    await finished(writer);
  });

  it('are refused without a handler or past their cap', async () => {
    const { server, client } = await makeNodes();
    await expect(client.openStream('alice', AUDIO)).rejects.toMatchObject({ code: 'NOT_FOUND' });
    server.handleStream(AUDIO, (bytes) => bytes.resume());
    const open = await Promise.all(Array.from({ length: STREAMS.most }, () => client.openStream('alice', AUDIO)));
    await expect(client.openStream('alice', AUDIO)).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' });
    await Promise.all(open.map((writer) => finished(writer.end())));
    await finished((await client.openStream('alice', AUDIO)).end('room again'));
  });

  it.each([
    ['throws', () => Promise.reject(new Error('no speaker')), /no speaker/],
    ['stops reading', (bytes: Readable) => once(bytes, 'data').then(() => bytes.destroy()), /stopped reading/],
  ])('fail the writer if the handler %s', async (_, handler, message) => {
    const { server, client } = await makeNodes();
    server.handleStream(AUDIO, handler);
    const send = async () => pipeline(Readable.from([randomBytes(2 * MiB)]), await client.openStream('alice', AUDIO));
    await expect(send()).rejects.toThrow(message);
  });

  it.each(['writer', 'channel'])('never look complete to the reader when the %s goes away', async (what) => {
    const { server, client } = await makeNodes();
    let outcome!: Promise<unknown>;
    server.handleStream(AUDIO, (bytes) => (outcome = bytes.toArray().catch((error) => error.code)));
    const writer = await client.openStream('alice', AUDIO);
    writer.on('error', () => {}).write('half');
    if (what === 'writer') writer.destroy();
    else client.channels[0].close();
    expect(await outcome).toBe(what === 'writer' ? 'CANCELLED' : 'NETWORK');
    await expect(finished(writer)).rejects.toThrow();
  });
});
