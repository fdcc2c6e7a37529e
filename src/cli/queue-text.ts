import { formatBytes, plural, printable } from '../common/text.js';
import type { QueueStatus } from '../fleet/index.js';

export function statusText({ name, jobs, bytes, bytesPerSecond, workers, failures }: QueueStatus): string {
  const { waiting, delayed, active, completed, failed } = jobs;
  const lines = [
    `Queue ${name}: ${waiting} waiting, ${delayed} to be retried, ${active} active, ${completed} completed, ${failed} failed`,
    `${formatBytes(bytes)} completed; ${plural(workers.length, 'worker')} at ${formatBytes(bytesPerSecond)}/s`,
    ...workers.map((worker) => `  ${worker.name}: ${worker.active} active, ${formatBytes(worker.bytesPerSecond)}/s`),
  ];
  if (failures.length > 0)
    lines.push(failures.length < failed ? `The latest ${failures.length} failures:` : 'Failures:');
  for (const { url, code, message } of failures) lines.push(`  ${url}`, `    ${code}: ${message}`);
  return lines.map((line) => printable(line)).join('\n');
}
