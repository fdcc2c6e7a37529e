import { once } from 'node:events';
import { threadId } from 'node:worker_threads';
import { TRANSPORTS } from '../src/api/transports.js';
import { takeFallbacks } from '../src/common/fallbacks.js';
import { joinPool } from '../src/common/pool-thread.js';
import { deliverOrders, MailedReports, type Mail } from '../src/engine/actors/mail.js';
import { PortPostbox } from '../src/engine/actors/port-postbox.js';
import type { ActorTask } from '../src/engine/actors/serve-actor.js';
import { WorkerGroup } from '../src/engine/actors/worker-group.js';
import { USUAL_SLICES } from '../src/plan/threads.js';

joinPool(threadId);

/** Runs this thread's block workers, until the other end closes the port. */
export default async function serveBlockWorkers(task: ActorTask<undefined>): Promise<void> {
  if (!task) return;
  const { port } = task;
  const reports = new MailedReports(new PortPostbox(port), TRANSPORTS);
  const group = new WorkerGroup(TRANSPORTS, reports, () => USUAL_SLICES.publishingMs);
  port.on('message', (mail: Mail) => {
    for (const fallback of takeFallbacks()) port.postMessage(fallback);
    deliverOrders(mail, group);
  });
  await once(port, 'close');
  group.closeAll();
}
