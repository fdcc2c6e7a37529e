import { workerData } from 'node:worker_threads';
import { expose, wrap } from 'comlink';
import { toFailure } from '../src/common/errors.js';
import type { Listener } from '../src/peer/serve/listener.js';
import type { Application, ThreadApi } from '../src/peer/thread-api.js';
import { asEndpoint, type ThreadPorts } from '../src/peer/thread.js';

const ports = workerData as ThreadPorts;
let listener: Listener | undefined;
let lend: ThreadApi['lend'] | undefined;

const api: ThreadApi = {
  async listen(settings) {
    const { Listener } = await import('../src/peer/serve/listener.js');
    listener = new Listener(settings, wrap<Application>(asEndpoint(ports.host)));
    return listener.listen().catch(toFailure);
  },
  close: async () => listener?.close(),
  async offer(settings) {
    const { lender } = await import('../src/peer/push/lend.js');
    lend = await lender(settings);
  },
  lend: async (push) => lend?.(push),
};

expose(api, asEndpoint(ports.api));
