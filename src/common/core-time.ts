import fs from 'node:fs';
import { MAY_READ_PROC } from './runtime.js';

const MS_A_TICK = 10;
/** The first line sums all cores: user, nice, system, idle and iowait come first. */
const IDLE_TICKS = /^cpu +\d+ \d+ \d+ (\d+) (\d+)/;

/** A running total of the processor time that other programs have left to this one, used or not. NaN where that is unknown. */
export function coreMsLeftToUs(): number {
  try {
    const [, idle, waiting] = (MAY_READ_PROC && IDLE_TICKS.exec(fs.readFileSync('/proc/stat', 'latin1'))) || [];
    const { user, system } = process.cpuUsage();
    // Some sandboxes give zeros.
    return ((Number(idle) || NaN) + Number(waiting)) * MS_A_TICK + (user + system) / 1000;
  } catch {
    return NaN;
  }
}
