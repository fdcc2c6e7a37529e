// npm run soak [-- --transfers N --seed N]. docs/performance.md explains it.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { messageOf } from '../../src/common/errors.js';
import { KiB, MiB } from '../../src/common/units.js';
import { Engine, type DownloadOptions } from '../../src/index.js';
import { createNode } from '../../src/peer/index.js';
import { befriend, servePeer } from '../support/peers.js';
import { runStep } from '../support/processes.js';
import { seededRandom } from '../support/random.js';
import { Site } from '../support/site.js';
import { EPISODES } from './episodes.js';
import { claimedBytes, FAULTS, type Trial } from './faults.js';
import { SOURCE_KINDS } from './sync/sources.js';
import { runSyncTrial } from './sync/trial.js';

const SIZES = [KiB, 300 * KiB, MiB + 1, 3 * MiB + 17, 7 * MiB, 20 * MiB + 3];
/** A smaller file may be over before any thread starts. */
const LARGE_BYTES = 80 * MiB;
const AT_ONCE = 3;
const TRANSFERS_A_SYNC = 4;
const LONGEST_TRANSFER_MS = 120_000;
const MOST_MEMORY_GROWTH_MIB = 24;

const { values } = parseArgs({
  options: { transfers: { type: 'string', default: '1000' }, seed: { type: 'string', default: '1' } },
});
const [total, seed] = [Number(values.transfers), Number(values.seed)];
if (!(total >= 10) || !Number.isInteger(seed)) throw new Error('Give --transfers of at least 10, and a whole --seed.');

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-soak-'));
process.on('exit', () => runStep(['rm', '-rf', scratch]));
const site = new Site(scratch);
[...SIZES, LARGE_BYTES].forEach((size) => site.file(size));
const peer = await servePeer(site);
const sources = fork(new URL('sources.js', import.meta.url), [site.root, `${peer.port}`, `${seed}`]);
const [ports] = (await once(sources, 'message')) as [{ web: number; peer: number }];
const home = befriend(peer, ports.peer);

const counts = new Map<string, number>();
const count = (what: string): void => void counts.set(what, (counts.get(what) ?? 0) + 1);
sources.on('message', (fault: string) => count(`faults: ${fault}`));
const settings = { timeoutMs: 1_000, proxy: false } as const;
const engine = new Engine(settings);
const node = await createNode({ ...settings, home });

/** One transfer, with its fault. All that it draws comes from its own number, so that it can be run again. */
async function transfer(number: number): Promise<void> {
  const random = seededRandom(seed * 1_000_003 + number);
  const pick = <T>(choices: readonly T[]): T => choices[Math.floor(random() * choices.length)]!;
  const fault = random() < 0.5 ? pick(Object.keys(FAULTS)) : undefined;
  const size = pick(fault ? SIZES.slice(2) : SIZES);
  const name = site.file(size);
  const dir = fs.mkdtempSync(path.join(scratch, 'transfer-'));
  const isFromPeer = random() < 0.35;
  const url = isFromPeer ? `peer://server/${name}` : `http://127.0.0.1:${ports.web}/${name}`;
  const partsDirs = random() < 0.2 ? [path.join(dir, 'a'), path.join(dir, 'b')] : [];
  const trial: Trial = {
    url,
    file: path.join(dir, name),
    size,
    blockSize: pick([64 * KiB, MiB]),
    partsDirs,
    home,
    random,
  };
  const episode = EPISODES.find(({ every }) => number % every === 7);
  if (episode) {
    await episode.run({ engine, site, webPort: ports.web, names: SIZES.map((each) => site.file(each)), dir, trial });
    fs.rmSync(dir, { recursive: true });
    return count(`right after ${episode.name}`);
  }
  const isRight = (): boolean => fs.readFileSync(trial.file).equals(fs.readFileSync(site.pathOf(name)));

  if (fault && (await FAULTS[fault]!(trial))) count(`faults: ${fault}`);
  if (fs.existsSync(trial.file) && !isRight()) throw new Error(`WRONG FILE after ${fault}`);
  const mustKeep = fault === 'damaged state' || fs.existsSync(trial.file) ? 0 : claimedBytes(trial.file);

  let kept = 0;
  const signal = AbortSignal.timeout(LONGEST_TRANSFER_MS);
  const options: DownloadOptions = { out: trial.file, blockSize: trial.blockSize, partsDirs: trial.partsDirs, signal };
  if (isFromPeer) {
    const { out, blockSize } = options;
    await node.get(url, {
      out,
      blockSize,
      partsDirs: trial.partsDirs,
      signal,
      onTransfer: (each) => each.on('completed', (result) => (kept = result.resumedBytes)),
    });
  } else kept = (await engine.download(url, options).done).resumedBytes;

  if (!isRight()) throw new Error(`WRONG FILE after ${fault}`);
  if (kept < mustKeep) throw new Error(`after ${fault}, ${kept} of ${mustKeep} saved bytes were kept`);
  const litter = fs
    .readdirSync(dir, { recursive: true, encoding: 'utf8' })
    .filter((entry) => entry.includes('.blockhaul-'));
  if (litter.length > 0) throw new Error(`after ${fault}, ${litter[0]} was left`);
  count(isFromPeer ? 'right files from a peer' : 'right files from a web server');
  if (kept > 0) count('resumed');
  fs.rmSync(dir, { recursive: true });
}

let next = 0;
let failures = 0;
async function runUpTo(end: number): Promise<void> {
  const lane = async (): Promise<void> => {
    while (next < end) {
      const number = next++;
      await transfer(number).catch((error: unknown) => {
        failures++;
        console.log(`FAILED transfer ${number}: ${messageOf(error)}`);
      });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, lane));
}

/** What each open descriptor is, without its number. */
function openDescriptors(): string[] {
  const links = fs.readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`);
  // Each thread opens /dev/null with its first socket, to have a descriptor to spare, whenever that happens to be.
  return links.flatMap((link) => (fs.existsSync(link) ? fs.readlinkSync(link) : [])).filter((to) => to !== '/dev/null');
}

async function usage(): Promise<{ descriptors: number; threads: number; memoryMiB: number; residentMiB: number }> {
  // Long enough for kept connections to be closed.
  await sleep(6_500);
  gc!();
  await sleep(100);
  gc!();
  const { heapUsed, external, rss } = process.memoryUsage();
  return {
    descriptors: openDescriptors().length,
    threads: fs.readdirSync('/proc/self/task').length,
    memoryMiB: Math.round((heapUsed + external) / MiB),
    residentMiB: Math.round(rss / MiB),
  };
}

// A large file that is fetched and then compared starts every kind of thread, so that the first count has them all.
for (const url of [`http://127.0.0.1:${ports.web}`, 'peer://server'].map(
  (base) => `${base}/${site.file(LARGE_BYTES)}`,
)) {
  const hex = runStep(['sha256sum', site.pathOf(path.basename(url))]).slice(0, 64);
  const options = { dir: fs.mkdtempSync(path.join(scratch, 'first-')), checksum: `sha256=${hex}` };
  await (url.startsWith('peer') ? node.get(url, options) : engine.download(url, options).done);
}
await runUpTo(Math.ceil(total / 5));
const early = await usage();
const openEarly = openDescriptors();
await runUpTo(total);
const late = await usage();
const openedSince = openDescriptors().filter((to) => !openEarly.includes(to));
await Promise.all([engine.close(), node.close(), peer.stop()]);

// Last, since its servers are in this process.
const syncs = Math.ceil(total / TRANSFERS_A_SYNC);
for (let number = 0; number < syncs; number++) {
  const [kind, own] = [SOURCE_KINDS[number % SOURCE_KINDS.length]!, seed * 1_000_003 + number];
  await runSyncTrial(kind, own, (what) => count(`syncs: ${what}`)).catch((error: unknown) => {
    failures++;
    console.log(`FAILED sync from ${kind} with seed ${own}: ${messageOf(error)}`);
  });
}

for (const [what, times] of [...counts].sort(([a], [b]) => a.localeCompare(b))) console.log(`${what}: ${times}`);
console.table({ 'after a fifth': early, 'at the end': late });
const isFlat =
  late.descriptors <= early.descriptors &&
  late.threads <= early.threads &&
  late.memoryMiB <= early.memoryMiB + MOST_MEMORY_GROWTH_MIB;
if (!isFlat) console.log('FAILED: descriptors, threads or memory have grown. Newly open:', openedSince);
console.log(`soak: ${total + syncs - failures} passed, ${failures} failed`);
process.exit(failures === 0 && isFlat ? 0 : 1);
