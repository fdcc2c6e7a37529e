import fs from 'node:fs';
import { IS_NODE, MAY_READ_PROC } from '../../common/runtime.js';

/** For Node itself, its threads, and the files of pushes. */
const RESERVED = 40;
const LIMITS_FILE = '/proc/self/limits';
const LEAST_HANDSHAKES = 16;

function descriptorLimit(): number {
  if (MAY_READ_PROC && fs.existsSync(LIMITS_FILE)) {
    return Number(/^Max open files +(\d+)/m.exec(fs.readFileSync(LIMITS_FILE, 'latin1'))?.[1] ?? Infinity);
  }
  const report: { userLimits?: { open_files?: { soft: number | string } } } = IS_NODE ? process.report.getReport() : {};
  return Number(report.userLimits?.open_files?.soft) || Infinity;
}

/** Shares out the descriptors. A connection that is served needs a second one for its file. */
export function connectionBudget(wanted: number): { connections: number; handshakes: number } {
  const quarter = Math.max(2, Math.floor((descriptorLimit() - RESERVED) / 4));
  return {
    connections: Math.min(wanted, quarter),
    handshakes: Math.min(Math.max(wanted, LEAST_HANDSHAKES), quarter),
  };
}
