import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { Refusal } from '../wire/refusal.js';
import { OUR_VERSIONS, PROTOCOL_HEADER } from '../wire/protocol.js';
import { refusalFor } from './share.js';

/** Resolves once the bytes have left, so that their buffer is free again. Rejects if the connection is gone. */
export function write(response: ServerResponse, data: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => {
    const gone = (): void => reject(new Refusal(500, 'the connection closed'));
    if (response.req.socket.destroyed) return gone();
    response.once('close', gone);
    response.write(data, (error) => {
      response.off('close', gone);
      if (error) gone();
      else resolve();
    });
  });
}

export function sendJson(response: ServerResponse, status: number, body: object): void {
  const text = `${JSON.stringify(body)}\n`;
  const headers = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(text) };
  response.writeHead(status, { ...headers, [PROTOCOL_HEADER]: OUR_VERSIONS }).end(text);
}

/** An answer that has begun can only be withdrawn by breaking the connection. */
export function refuse(response: ServerResponse, error: unknown): void {
  const { status, message } = refusalFor(error);
  if (response.headersSent) response.destroy();
  else sendJson(response, status, { error: message });
}

/** The head of an answer to a request for an upgrade, which has no `ServerResponse`. */
export function rawHead(status: number, headers: Readonly<Record<string, string | number>>): string {
  const lines = Object.entries({ ...headers, [PROTOCOL_HEADER]: OUR_VERSIONS }).map((pair) => `${pair.join(': ')}\r\n`);
  return `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join('')}\r\n`;
}

export async function readBody(request: IncomingMessage, mostBytes: number): Promise<string> {
  const length = Number(request.headers['content-length']);
  if (Number.isNaN(length)) throw new Refusal(411, 'the request needs a Content-Length');
  if (length > mostBytes) throw new Refusal(413, `the request is longer than ${mostBytes} bytes`);
  return Buffer.concat((await request.toArray()) as Buffer[]).toString();
}
