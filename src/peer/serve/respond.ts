import { STATUS_CODES } from 'node:http';
import type { Socket } from 'node:net';
import { OUR_VERSIONS, PROTOCOL_HEADER } from '../wire/protocol.js';
import type { Outflow } from './outflow.js';
import { refusalFor } from './share.js';

/** A listing is rightly left unread while the files before it are fetched. */
const PATIENCE_FOR_LINES = 20;
export const VERSION_LINE = `${PROTOCOL_HEADER}: ${OUR_VERSIONS}\r\n`;

/** The response to one request. Header `lines` each have their line end. */
export class ServerResponse {
  readonly socket: Socket;
  readonly outflow: Outflow;
  readonly #hasBody: boolean;
  /** 0 until the head is written. */
  status = 0;

  constructor(socket: Socket, outflow: Outflow, hasBody: boolean) {
    this.socket = socket;
    this.outflow = outflow;
    this.#hasBody = hasBody;
  }

  head(status: number, lines: string): void {
    this.status = status;
    this.outflow.patience = 1;
    this.outflow.put(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines}\r\n`);
  }

  json(status: number, body: object, lines = ''): void {
    const bytes = Buffer.from(`${JSON.stringify(body)}\n`);
    this.head(status, `${lines}content-type: application/json\r\ncontent-length: ${bytes.length}\r\n${VERSION_LINE}`);
    if (this.#hasBody) this.outflow.put(bytes);
  }

  /** Begins a body of JSON Lines, whose length is not known. */
  beginLines(lines = ''): void {
    this.head(200, `${lines}content-type: application/jsonl\r\ntransfer-encoding: chunked\r\n${VERSION_LINE}`);
    this.outflow.patience = PATIENCE_FOR_LINES;
  }

  /** `text` is not empty. */
  lines(text: string): void {
    const bytes = Buffer.from(text);
    this.outflow.put(`${bytes.length.toString(16)}\r\n`);
    this.outflow.put(bytes);
    this.outflow.put('\r\n');
  }

  endLines(text: string): void {
    this.lines(text);
    this.outflow.put('0\r\n\r\n');
  }

  /** A response that has begun can only be withdrawn by breaking the connection. */
  refuse(error: unknown, lines?: string): void {
    const { status, message } = refusalFor(error);
    if (this.status === 0) return this.json(status, { error: message }, lines);
    this.outflow.flush();
    this.socket.destroy();
  }
}
