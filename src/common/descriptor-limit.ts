import fs from 'node:fs';
import { IS_NODE, MAY_READ_PROC } from './runtime.js';

const LIMITS_FILE = '/proc/self/limits';

/** How many files this process may have open. */
export function descriptorLimit(): number {
  if (MAY_READ_PROC && fs.existsSync(LIMITS_FILE)) {
    return Number(/^Max open files +(\d+)/m.exec(fs.readFileSync(LIMITS_FILE, 'latin1'))?.[1] ?? Infinity);
  }
  const report: { userLimits?: { open_files?: { soft: number | string } } } = IS_NODE ? process.report.getReport() : {};
  return Number(report.userLimits?.open_files?.soft) || Infinity;
}
