import { serveActor, type ActorTask } from '../src/engine/actors/serve-actor.js';
import { DiskWorker, type DiskSetup } from '../src/store/disk-worker.js';

export default (task: ActorTask<DiskSetup>): Promise<void> => serveActor(task, (setup) => new DiskWorker(setup));
