// One node asks another, by a message of its own making, to fetch a file, and gets the result back.
// Run it with: npm run build && node dist/examples/peer-fetch.js
import { createHash, randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import * as v from 'valibot';
import { createNode, defineMessage, FriendBook } from '../src/peer/index.js';

const Fetch = defineMessage({
  namespace: 'com.example',
  name: 'fetch',
  version: 1,
  body: v.object({ file: v.string(), sha256: v.string() }),
  reply: v.object({ savedAs: v.string(), size: v.number() }),
});

const root = await fs.mkdtemp(path.join(os.tmpdir(), 'blockhaul-example-'));
const [bossHome, workerHome, share] = [path.join(root, 'boss'), path.join(root, 'worker'), path.join(root, 'share')];
const model = randomBytes(8 * 1024 * 1024);
await fs.mkdir(share);
await fs.writeFile(path.join(share, 'model.bin'), model);

const boss = await createNode({ home: bossHome });
const worker = await createNode({ home: workerHome });
try {
  const bossPort = (await boss.listen({ host: '127.0.0.1', port: 0, share })).port;
  const workerPort = (await worker.listen({ host: '127.0.0.1', port: 0 })).port;
  await new FriendBook(bossHome).add({ name: 'worker', id: worker.id, address: `127.0.0.1:${workerPort}` });
  await new FriendBook(workerHome).add({ name: 'boss', id: boss.id, address: `127.0.0.1:${bossPort}` });

  worker.handle(Fetch, async ({ file, sha256 }, { from, signal }) => {
    const options = { dir: path.join(root, 'downloads'), checksum: `sha256=${sha256}`, signal };
    const { path: savedAs, size } = await worker.get(`peer://${from.name}/${encodeURI(file)}`, options);
    return { savedAs, size };
  });

  const sha256 = createHash('sha256').update(model).digest('hex');
  const { savedAs, size } = await boss.request('worker', Fetch, { file: 'model.bin', sha256 });
  const isSame = model.equals(await fs.readFile(savedAs));
  console.log(`The worker fetched ${path.basename(savedAs)}: ${size} bytes, ${isSame ? 'identical' : 'DIFFERENT'}.`);
} finally {
  await Promise.all([boss.close(), worker.close()]);
  await fs.rm(root, { recursive: true });
}
