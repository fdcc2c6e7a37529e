import { Command } from 'commander';
import { maskUrl } from '../common/text.js';
import { VERSION } from '../common/version.js';
import type { CommandContext, DefineCommand } from './command.js';

interface CommandEntry {
  summary: string;
  /** A run loads only the command that it needs. */
  load: () => Promise<{ define: DefineCommand }>;
}

const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  get: { summary: 'download files; run it again to resume', load: () => import('./commands/get.js') },
  status: { summary: 'show unfinished downloads', load: () => import('./commands/status.js') },
  id: { summary: "print this node's id", load: () => import('./commands/id.js') },
  peer: { summary: 'add, list, remove and discover friends', load: () => import('./commands/peer.js') },
  share: {
    summary: 'offer a file or folder to one other machine, by a ticket',
    load: () => import('./commands/share.js'),
  },
  serve: { summary: 'share a folder, take files and chat, for friends', load: () => import('./commands/serve.js') },
  ls: { summary: 'list a folder, a bucket, a repository or a share', load: () => import('./commands/ls.js') },
  send: { summary: "send files and folders to a friend's inbox", load: () => import('./commands/send.js') },
  chat: { summary: 'talk with a friend', load: () => import('./commands/chat.js') },
  ping: { summary: 'check that a friend answers, or learn why not', load: () => import('./commands/ping.js') },
  queue: { summary: 'share a list among many machines', load: () => import('./commands/queue.js') },
  completion: { summary: 'print the completion script for a shell', load: () => import('./commands/completion.js') },
  man: { summary: 'print the man page', load: () => import('./commands/man.js') },
};

const EXAMPLES = `
Examples:
  blockhaul https://example.com/big.iso      download; run it again to resume
  blockhaul get -i urls.txt -d data          download a list into a folder
  blockhaul status                           show unfinished downloads
  blockhaul get --help                       every option of a command`;

/** Commander repeats what was typed, such as another tool's `--proxy-password=secret`. */
function withoutSecrets(complaint: string): string {
  return complaint
    .replace(/(unknown option '(?:--[\w-]+(?==)|-\w))[^\n]+'/, "$1'")
    .replace(/\w+:\/\/\S*[^\s']/g, maskUrl);
}

/** Commands that are not wanted have only their name and summary. */
export async function buildProgram(
  context: CommandContext,
  isWanted: (name: string) => boolean = () => true,
): Promise<Command> {
  const program = new Command('blockhaul')
    .description('Parallel, resumable file transfers: the right bytes or a clear error.')
    .version(VERSION)
    .addHelpText('after', EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(withoutSecrets(text)) })
    .exitOverride();
  for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    if (isWanted(name)) (await load()).define(command, context);
  }
  return program;
}
