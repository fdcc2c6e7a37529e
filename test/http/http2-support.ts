// Frames written by hand, a client without a socket, and exchanges that record what they get.
import { expect, onTestFinished } from 'vitest';
import type { BlockhaulError } from '../../src/common/errors.js';
import type { Connection, ConnectionSettings } from '../../src/engine/transport.js';
import type { Head } from '../../src/http/head.js';
import { Http2Client, type ClientOptions } from '../../src/http/http2/client.js';
import { Flag, Frame, PREFACE } from '../../src/http/http2/frames.js';
import { formatRequest } from '../../src/http/request.js';
import { http } from '../../src/http/transport.js';
import type { Route } from '../../src/net/route.js';

export const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const uint32 = (value: number) => hex(value.toString(16).padStart(8, '0'));

export function frame(type: number, flags: number, streamId: number, ...parts: (Buffer | string)[]) {
  const payload = Buffer.concat(parts.map((part) => (typeof part === 'string' ? Buffer.from(part, 'latin1') : part)));
  return Buffer.concat([uint32(payload.length).subarray(1), Buffer.of(type, flags), uint32(streamId), payload]);
}

/** Names and values in turn, each shorter than 127 bytes, as literals that are not indexed. */
export const block = (...texts: string[]) =>
  texts.map((text, index) => `${index % 2 ? '' : '\0'}${String.fromCharCode(text.length)}${text}`).join('');

export const headers = (streamId: number, flags: number, ...texts: string[]) =>
  frame(Frame.HEADERS, Flag.END_HEADERS | flags, streamId, block(...texts));
export const ok = (streamId: number, ...texts: string[]) => headers(streamId, 0, ':status', '200', ...texts);
export const lastData = (streamId: number, text = '') => frame(Frame.DATA, Flag.END_STREAM, streamId, text);
export const settings = (...pairs: [number, number][]) =>
  frame(Frame.SETTINGS, 0, 0, ...pairs.flatMap(([id, value]) => [uint32(id).subarray(2), uint32(value)]));

export function framesIn(output: string) {
  const bytes = Buffer.from(output.replace(PREFACE, ''), 'latin1');
  const frames = [];
  for (let at = 0; at < bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
    const payload = bytes.subarray(at + 9, at + 9 + bytes.readUIntBE(at, 3));
    frames.push({ type: bytes[at + 3]!, flags: bytes[at + 4]!, streamId: bytes.readUInt32BE(at + 5), payload });
  }
  return frames;
}

export const get = (path: string, lines = '') => formatRequest(path, `Host: localhost\r\n${lines}`, undefined);

interface Seen {
  status?: number;
  headers?: Record<string, string>;
  body: string;
  endings: (string | BlockhaulError)[];
}

/** A client that has had the server's settings, with so many requests under way. */
export function startClient(count = 1, options: Partial<ClientOptions> = {}) {
  const nothing = () => {};
  const client = new Http2Client(
    { onOutput: nothing, onSettings: nothing, onAcknowledged: nothing, onDraining: nothing },
    { isSecure: true, streamWindow: 2 ** 20, ...options },
  );
  const seen: Seen[] = [];
  const request = (text = get('/')) => {
    const own: Seen = { body: '', endings: [] };
    seen.push(own);
    return client.request(text, {
      onHead: (head) => Object.assign(own, { status: head.status, headers: Object.fromEntries(head.headers) }),
      onData: (bytes) => (own.body += bytes.toString('latin1')),
      onEnd: () => own.endings.push('end'),
      onUnanswered: (code) => own.endings.push(`unanswered ${code}`),
      onError: (error) => own.endings.push(error),
    });
  };
  client.feed(settings());
  const streams = Array.from({ length: count }, () => request());
  client.takeOutput();
  const feed = (...frames: Buffer[]) => client.feed(Buffer.concat(frames));
  return { client, seen, streams, request, feed, sent: () => framesIn(client.takeOutput()) };
}

function deferred<T>() {
  let resolve!: (value: T) => void;
  return { promise: new Promise<T>((own) => (resolve = own)), resolve };
}

export const routeTo = (port: number, more: Partial<Route> = {}): Route => ({
  key: `127.0.0.1:${port}`,
  transport: 'http',
  host: '127.0.0.1',
  port,
  mayMultiplex: true,
  ...more,
});

export const SETTINGS: ConnectionSettings = { timeoutMs: 30_000, throttle: undefined };

export async function openSession(port: number, route: Partial<Route> = {}, more: Partial<ConnectionSettings> = {}) {
  const changed = deferred<void>();
  const session = http.multiplex!(routeTo(port, route), { ...SETTINGS, ...more }, changed.resolve);
  onTestFinished(() => session.close());
  await changed.promise;
  expect(session.fault).toBeUndefined();
  return session;
}

/** `room` is how many more bytes the exchange takes. It may be changed at any time. */
export function ask(
  connection: Connection,
  path: string,
  { room = Infinity, lines = '', onBody = () => {}, onEnd = () => {} } = {},
) {
  const chunks: Buffer[] = [];
  const ended = deferred<'end' | { code: string; message: string; isStale: boolean }>();
  const answer = {
    room,
    head: undefined as Head | undefined,
    ending: ended.promise,
    body: () => Buffer.concat(chunks),
  };
  connection.send(get(path, lines), {
    room: () => answer.room,
    onResponse: ({ head }) => (answer.head = head as Head),
    onBody(bytes) {
      if ((answer.room -= bytes.length) < 0) throw new Error('more bytes than there was room for');
      chunks.push(Buffer.from(bytes));
      onBody();
    },
    onEnd: () => (ended.resolve('end'), onEnd()),
    onBreak: ({ code, message }, isStale) => ended.resolve({ code, message, isStale }),
  });
  return answer;
}
