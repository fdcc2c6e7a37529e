import type { MessagePort } from 'node:worker_threads';
import type { Mail, Postbox } from './mail.js';

/** Sends the letters of one turn of the event loop as one message. */
export class PortPostbox implements Postbox {
  readonly #port: MessagePort;
  #mail: Mail = [];

  constructor(port: MessagePort) {
    this.#port = port;
  }

  next(): Mail {
    if (this.#mail.length === 0) setImmediate(this.#send);
    return this.#mail;
  }

  readonly #send = (): void => {
    this.#port.postMessage(this.#mail);
    this.#mail = [];
  };
}
