import type { MessagePort } from 'node:worker_threads';
import type { Mail, Postbox } from './mail.js';

/** With more in a message, one thread would wait while the other works through a whole turn. */
const MOST_LETTERS = 64;

/** Sends the letters of one turn of the event loop in few messages. */
export class PortPostbox implements Postbox {
  readonly #port: MessagePort;
  #mail: Mail = [];
  #letters = 0;
  #isDue = false;

  constructor(port: MessagePort) {
    this.#port = port;
  }

  next(): Mail {
    if (this.#letters === MOST_LETTERS) this.#send();
    this.#letters++;
    if (!this.#isDue) setImmediate(this.#sendDue);
    this.#isDue = true;
    return this.#mail;
  }

  readonly #sendDue = (): void => {
    this.#isDue = false;
    this.#send();
  };

  #send(): void {
    this.#port.postMessage(this.#mail);
    this.#mail = [];
    this.#letters = 0;
  }
}
