import { createRequire } from 'node:module';
import type { MessagePort } from 'node:worker_threads';
import type * as Comlink from 'comlink';

// Comlink is CommonJS, which loads faster this way than through `import`.
const comlink = createRequire(import.meta.url)('comlink') as typeof Comlink;

export function expose(value: unknown, port: MessagePort): void {
  comlink.expose(value, port as unknown as Comlink.Endpoint);
}

export function wrap<T>(port: MessagePort): T {
  return comlink.wrap(port as unknown as Comlink.Endpoint) as T;
}
