import { TRANSPORTS } from '../src/api/transports.js';
import { BlockWorker, type BlockWorkerSetup } from '../src/engine/actors/block-worker.js';
import { serveActor, type ActorTask } from '../src/engine/actors/serve-actor.js';

export default (task: ActorTask<BlockWorkerSetup>): Promise<void> =>
  serveActor(task, (setup) => BlockWorker.open(setup, TRANSPORTS));
