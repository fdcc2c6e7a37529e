// What happens to a web server, or takes more than one file. Each throws unless every file ends right.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MiB } from '../../src/common/units.js';
import type { Engine } from '../../src/index.js';
import { freePort, program, startServer } from '../support/processes.js';
import type { Site } from '../support/site.js';
import { sameFile } from '../support/verify.js';
import { FAULTS, type Trial } from './faults.js';

export interface Stage {
  engine: Engine;
  site: Site;
  webPort: number;
  /** The names of the site's files. */
  names: readonly string[];
  dir: string;
  trial: Trial;
}

/** Longer than the usual retries last. */
const OUTAGE_MS = 35_000;

async function outage({ engine, site, webPort, names, dir }: Stage): Promise<void> {
  const name = names.at(-1)!;
  const port = await freePort();
  const command = [...program('relay'), JSON.stringify({ port, targetPort: webPort, bytesPerSecond: 2 * MiB })];
  let relay = await startServer(command, port);
  const transfer = engine.download(`http://127.0.0.1:${port}/${name}`, { dir });
  await Promise.race([transfer.done, new Promise((resolve) => transfer.once('blockDone', resolve))]);
  await relay.stop();
  await sleep(OUTAGE_MS);
  relay = await startServer(command, port);
  await transfer.done.finally(() => relay.stop());
  sameFile(site.pathOf(name), path.join(dir, name));
}

async function changeUnderWeakEtag({ engine, site, webPort, names, dir, trial }: Stage): Promise<void> {
  const name = `weak-${path.basename(dir)}`;
  const bytes = fs.readFileSync(site.pathOf(names.at(-2)!));
  const [url, file] = [`http://127.0.0.1:${webPort}/${name}`, path.join(dir, name)];
  fs.writeFileSync(site.pathOf(name), bytes);
  await FAULTS['kill']!({ ...trial, url, file, size: bytes.length });
  // One byte in each block, which samples would miss.
  for (let at = 12_345; at < bytes.length; at += trial.blockSize) bytes[at]! ^= 1;
  fs.writeFileSync(site.pathOf(name), bytes);
  await engine.download(url, { out: file, overwrite: true }).done;
  sameFile(site.pathOf(name), file);
  fs.rmSync(site.pathOf(name));
}

/** It is stopped halfway, and run again. */
async function list({ engine, site, webPort, names, dir, trial }: Stage): Promise<void> {
  const picked = Array.from({ length: 30 }, () => names[Math.floor(trial.random() ** 3 * names.length)]!);
  const jobs = picked.map((name, index) => ({ url: `http://127.0.0.1:${webPort}/${name}`, out: `${index}` }));
  for (let left of [jobs.length / 2, Infinity]) {
    for await (const outcome of engine.downloadAll(jobs, { dir })) {
      if (outcome.status === 'failed') throw outcome.error;
      if (--left === 0) break;
    }
  }
  picked.forEach((name, index) => sameFile(site.pathOf(name), path.join(dir, `${index}`)));
}

/** With one in how many transfers each takes the place of. */
export const EPISODES = [
  { name: 'outages', every: 199, run: outage },
  { name: 'changes under a weak ETag', every: 23, run: changeUnderWeakEtag },
  { name: 'lists', every: 29, run: list },
] as const;
