// Fetches a list with the library. Arguments: the list, a certificate, and the option to try.
import fs from 'node:fs';
import { Engine, readList, type BatchOptions } from '../../src/index.js';

const [list = '', certificate = '', variant = ''] = process.argv.slice(2);
let started = 0;
const VARIANTS: Record<string, BatchOptions> = {
  onTransfer: { onTransfer: (transfer) => transfer.on('started', () => started++) },
  'a header function': { headers: async (url) => ({ Authorization: `Bearer ${url.pathname}` }) },
};
const engine = new Engine({ ca: fs.readFileSync(certificate, 'utf8') });
for await (const outcome of engine.downloadAll(readList(list), VARIANTS[variant])) {
  if (outcome.status === 'failed') throw outcome.error;
}
await engine.close();
