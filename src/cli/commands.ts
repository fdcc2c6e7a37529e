import type { DefineCommand } from './command.js';

interface CommandEntry {
  summary: string;
  /** A run loads only the command that it needs. */
  load: () => Promise<{ define: DefineCommand }>;
}

export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  get: { summary: 'download files; run it again to resume', load: () => import('./get.js') },
  status: { summary: 'show unfinished downloads', load: () => import('./status.js') },
  id: { summary: "print this node's id", load: () => import('./id.js') },
  peer: { summary: 'add, list, remove and discover friends', load: () => import('./peer.js') },
  serve: { summary: 'share a folder, take files and chat, for friends', load: () => import('./serve.js') },
  ls: { summary: "list a friend's share", load: () => import('./ls.js') },
  send: { summary: "send files and folders to a friend's inbox", load: () => import('./send.js') },
  chat: { summary: 'talk with a friend', load: () => import('./chat.js') },
  ping: { summary: 'check that a friend answers, or learn why not', load: () => import('./ping.js') },
  queue: { summary: 'share a list among many machines', load: () => import('./queue.js') },
};
