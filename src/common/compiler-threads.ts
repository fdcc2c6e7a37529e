import fs from 'node:fs';
import os from 'node:os';
import { IS_NODE, MAY_READ_PROC } from './runtime.js';

/** Before any other thread, Node starts one that schedules V8's tasks and four that run them. */
const V8_THREADS = 5;
/** Each then gets a tenth of a core that it shares. With much less, a loaded machine holds up the garbage collector. */
const NICER_BY = 10;

/**
 * Has V8's compiler threads give way to the calling one. It cannot be undone, so it is only for a process of our own.
 * Only Linux gives each thread its own priority.
 */
export function lowerCompilerPriority(): void {
  if (!IS_NODE || !MAY_READ_PROC) return;
  try {
    // Node would sort the names. The kernel lists the threads in the order of their birth.
    const folder = fs.opendirSync('/proc/self/task');
    const [main, ...others] = Array.from({ length: 1 + V8_THREADS }, () => Number(folder.readSync()?.name));
    folder.closeSync();
    // The ids of another PID namespace would name other processes.
    if (main !== process.pid) return;
    const priority = Math.min(os.getPriority() + NICER_BY, os.constants.priority.PRIORITY_LOW);
    for (const thread of others) os.setPriority(thread, priority);
  } catch {
    // The batch then takes a little longer.
  }
}
