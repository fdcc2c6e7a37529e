import type { MessagePort } from 'node:worker_threads';
import * as comlink from 'comlink';

export function expose(value: unknown, port: MessagePort): void {
  comlink.expose(value, port as unknown as comlink.Endpoint);
}

export function wrap<T>(port: MessagePort): T {
  return comlink.wrap(port as unknown as comlink.Endpoint) as T;
}
