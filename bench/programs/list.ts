// Fetches a list with the library, and prints a CallerLoad as JSON.
// Arguments: the library's entry point, the list, a certificate, and the variant to try.
import fs from 'node:fs';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type * as Library from '../../src/index.js';

export interface CallerLoad {
  /** The calling thread's part of the process's CPU time, in percent. */
  cpuShare: number;
  /** Only with the variant `blocks`, since the timer that finds them costs the calling thread time. */
  longestBlockMs: number;
}

/** User and system time: the 14th and 15th fields, of which the second may hold spaces. */
function ticksIn(statFile: string): number {
  const text = fs.readFileSync(statFile, 'utf8');
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  return Number(fields[11]) + Number(fields[12]);
}

const [library = '', list = '', certificate = '', variant = ''] = process.argv.slice(2);
const { Engine, readList } = (await import(library)) as typeof Library;
let started = 0;
const VARIANTS: Record<string, Library.BatchOptions> = {
  onTransfer: { onTransfer: (transfer) => transfer.on('started', () => started++) },
  'a header function': { headers: async (url) => ({ Authorization: `Bearer ${url.pathname}` }) },
};
const delay = variant === 'blocks' ? monitorEventLoopDelay({ resolution: 1 }) : undefined;
// The monitor sees a block only between two of its ticks.
if (delay?.enable()) await sleep(5);
const engine = new Engine({ ca: fs.readFileSync(certificate, 'utf8') });
for await (const outcome of engine.downloadAll(readList(list), VARIANTS[variant])) {
  if (outcome.status === 'failed') throw outcome.error;
}
await engine.close();
if (delay) await sleep(5);
const load: CallerLoad = {
  cpuShare: (100 * ticksIn(`/proc/self/task/${process.pid}/stat`)) / ticksIn('/proc/self/stat'),
  longestBlockMs: (delay?.max ?? NaN) / 1e6,
};
console.log(JSON.stringify(load));
