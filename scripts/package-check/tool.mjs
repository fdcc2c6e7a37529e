// A tool that embeds Blockhaul, as its author would write it. It runs the tasks that its arguments name, in the current
// folder, and prints what came of them as JSON.
import fs from 'node:fs';
import { Engine, readList } from 'blockhaul';
import { openQueue } from 'blockhaul/fleet';
import { createNode, FriendBook } from 'blockhaul/peer';

const [web, secureWeb, ...names] = process.argv.slice(2);
const engine = new Engine({ proxy: false, threads: 2, ca: fs.readFileSync('ca.pem', 'utf8') });
const report = { warnings: [], threads: 0 };
process.on('worker', (worker) => worker.once('online', () => report.threads++));

const watched = (transfer) => transfer.on('warning', ({ message }) => report.warnings.push(message));

const tasks = {
  download: () => watched(engine.download(`${web}/large`, { out: 'download.bin' })).done,
  secure: () => watched(engine.download(`${secureWeb}/large`, { out: 'secure.bin' })).done,
  /** One thread sums all its blocks, and so wants the native CRC. The limit keeps it from ending as a draft. */
  async alone() {
    const own = new Engine({ proxy: false, threads: 0, limitRate: 2 ** 26 });
    await watched(own.download(`${web}/large`, { out: 'alone.bin' })).done;
    await own.close();
  },
  stream: () => fs.promises.writeFile('stream.bin', engine.stream(`${web}/large`)),
  /** The server never sends the second half. */
  hang: () => watched(engine.download(`${web}/halting`, { out: 'resume.bin' })).done,
  async resume() {
    const transfer = watched(engine.download(`${web}/halting`, { out: 'resume.bin' }));
    transfer.on('started', ({ resumedBytes }) => (report.resumedBytes = resumedBytes));
    await transfer.done.catch((error) => (report.refusal = error.code));
  },
  async list() {
    for await (const outcome of engine.downloadAll(readList('list.txt'), { dir: 'list' }))
      if (outcome.error) throw outcome.error;
  },
  async peer() {
    const [alice, bob] = [await createNode({ home: 'alice' }), await createNode({ home: 'bob' })];
    const { port } = await alice.listen({ host: '127.0.0.1', port: 0, share: 'share', inbox: 'inbox' });
    await new FriendBook('alice').add({ name: 'bob', id: bob.id });
    await new FriendBook('bob').add({ name: 'alice', id: alice.id, address: `127.0.0.1:${port}` });
    await bob.get('peer://alice/shared.bin', { out: 'pulled.bin' });
    await bob.push('alice', ['pulled.bin']);
    await Promise.all([alice.close(), bob.close()]);
  },
  async queue() {
    report.queue = await openQueue({ redis: web.replace('http', 'redis') }).then(String, String);
  },
};

async function main() {
  for (const name of names) await tasks[name]();
  await engine.close();
  console.log(JSON.stringify(report));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
