import { parentPort, workerData } from 'node:worker_threads';
import { saveBatch, type WriteBatch, type SaverSetup } from '../src/store/small/write-batch.js';
import { StagedWriter } from '../src/store/small/stage.js';

const { folder, draft, memory } = workerData as SaverSetup;
const writer = new StagedWriter(folder, draft);

parentPort!.on('message', (batch: WriteBatch) => parentPort!.postMessage(saveBatch(writer, memory, batch)));
