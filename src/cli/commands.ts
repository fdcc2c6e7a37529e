import type { DefineCommand } from './command.js';

interface CommandEntry {
  summary: string;
  /** A run loads only the command that it needs. */
  load: () => Promise<{ define: DefineCommand }>;
}

export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  get: { summary: 'download files; run it again to resume', load: () => import('./get.js') },
  status: { summary: 'show unfinished downloads', load: () => import('./status.js') },
  queue: { summary: 'share a list among many machines', load: () => import('./queue.js') },
};
