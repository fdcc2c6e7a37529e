import { parentPort, workerData } from 'node:worker_threads';
import { saveParcel, type Parcel, type SaverSetup } from '../src/store/small/parcel.js';
import { StagedWriter } from '../src/store/small/stage.js';

const { folder, draft, memory } = workerData as SaverSetup;
const writer = new StagedWriter(folder, draft);

parentPort!.on('message', (parcel: Parcel) => parentPort!.postMessage(saveParcel(writer, memory, parcel)));
