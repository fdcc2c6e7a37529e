import { parentPort, workerData } from 'node:worker_threads';
import { StagedWriter } from '../src/store/small/stage.js';
import { filesOfBatch, type SaverSetup, type WriteBatch } from '../src/store/small/write-batch.js';

const { folder, draft, memory } = workerData as SaverSetup;
const writer = new StagedWriter(folder, draft);

// The reply has the places in the batch of the files that were not saved.
parentPort!.on('message', (batch: WriteBatch) =>
  parentPort!.postMessage(filesOfBatch(batch, memory).flatMap((file, index) => (writer.save(file) ? [] : index))),
);
