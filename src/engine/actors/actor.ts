import { BlockhaulError } from '../../common/errors.js';

export interface Closable {
  close(): void;
}

type Method = (...args: never[]) => Promise<unknown>;
export type MethodName<T> = { [K in keyof T]: T[K] extends Method ? K : never }[keyof T];
export type ArgumentsOf<F> = F extends (...args: infer A) => unknown ? A : never;
export type ResultOf<F> = F extends (...args: never[]) => Promise<infer R> ? R : never;

/** An object that is called the same way on this thread or on another. */
export interface Actor<T> {
  /** Rejects with ActorGone if the actor is closed, or its thread dies, before it answers. */
  call<K extends MethodName<T>>(method: K, ...args: ArgumentsOf<T[K]>): Promise<ResultOf<T[K]>>;
  /** Settles once the actor does nothing more. */
  close(): Promise<void>;
}

export class ActorGone extends BlockhaulError {
  constructor() {
    super('INTERNAL', 'a worker thread stopped', { retryable: true });
  }
}

export function invoke<R>(target: object, method: PropertyKey, args: unknown[]): Promise<R> {
  return (target as Record<PropertyKey, (...args: unknown[]) => Promise<R>>)[method]!(...args);
}

export function localActor<T extends Closable>(target: T): Actor<T> {
  let isClosed = false;
  return {
    call: (method, ...args) => (isClosed ? Promise.reject(new ActorGone()) : invoke(target, method, args)),
    close: () => {
      isClosed = true;
      target.close();
      return Promise.resolve();
    },
  };
}
