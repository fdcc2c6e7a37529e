import { invalidInput } from '../../common/errors.js';
import { checkName, fullNameOf, type MessageType } from './message-type.js';
import type { HandlerContext, StreamHandler } from './types.js';

export interface Registration {
  type: MessageType;
  handler: (body: unknown, context: HandlerContext) => unknown;
}

/** What a node's application has registered. Each `add` returns the function that undoes it. */
export class Handlers {
  readonly #messages = new Map<string, Registration>();
  readonly #streams = new Map<string, StreamHandler>();

  addMessage(registration: Registration): () => void {
    return add(this.#messages, `${fullNameOf(registration.type)} version ${registration.type.version}`, registration);
  }

  addStream(name: string, handler: StreamHandler): () => void {
    checkName(name);
    return add(this.#streams, name, handler);
  }

  forMessage(fullName: string, version: number): Registration | undefined {
    return this.#messages.get(`${fullName} version ${version}`);
  }

  forStream(name: string): StreamHandler | undefined {
    return this.#streams.get(name);
  }

  versionsOf(fullName: string): number[] {
    return [...this.#messages.values()].flatMap(({ type }) => (fullNameOf(type) === fullName ? [type.version] : []));
  }
}

function add<T>(handlers: Map<string, T>, key: string, handler: T): () => void {
  if (handlers.has(key)) throw invalidInput(`${key} has a handler already. Remove that one first.`);
  handlers.set(key, handler);
  return () => {
    if (handlers.get(key) === handler) handlers.delete(key);
  };
}
