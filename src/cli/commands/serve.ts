import { once } from 'node:events';
import { invalidInput } from '../../common/errors.js';
import { formatAddress, parseAddress } from '../../peer/identity/address.js';
import type { ListenOptions } from '../../peer/options.js';
import { widenThreadPool } from '../thread-pool.js';
import type { DefineCommand } from '../command.js';
import type { TransferFlags } from '../options/get-options.js';
import { addRetryOptions, withNode } from './peer-shared.js';
import { ServeLog } from '../output/serve-log.js';
import { count, size } from '../options/values.js';

interface ServeFlags extends TransferFlags {
  share?: string;
  inbox?: string;
  listen?: string;
  ticket?: boolean;
  announce?: boolean;
  maxConnections?: number;
  maxPush?: number;
  maxDelete?: number;
}

const EXAMPLES = `
Examples:
  blockhaul serve --share ~/public --inbox ~/incoming
  blockhaul serve --share ~/public --ticket        also prints a link for those who are not friends
  blockhaul serve --listen 127.0.0.1:0             picks a free port; chat only

Chat that arrives is printed. On a terminal, type a line to answer, or "@NAME text".`;

function listenOptionsFrom(flags: ServeFlags): ListenOptions {
  const { share, inbox, overwrite, backupDir, maxDelete, announce, listen, maxConnections, maxPush } = flags;
  if (flags.ticket && share === undefined) throw invalidInput('A ticket needs something to share. Add --share DIR.');
  for (const [flag, value] of Object.entries({
    '--overwrite': overwrite,
    '--backup-dir': backupDir,
    '--max-delete': maxDelete,
  }))
    if (value !== undefined && inbox === undefined) throw invalidInput(`${flag} is about the inbox. Add --inbox DIR.`);
  const address = listen === undefined ? {} : parseAddress(listen, 'listen');
  return {
    ...address,
    share,
    inbox,
    overwrite,
    backupDir,
    maxDelete,
    announce,
    limits: { connections: maxConnections, pushBytes: maxPush },
  };
}

export const define: DefineCommand = (command, { signal }) => {
  command
    .option('--share <dir>', 'let friends list and fetch this folder, or this one file')
    .option('--inbox <dir>', 'let friends send files into this folder')
    .option('--listen <host:port>', 'where to listen; port 0 picks one (default: every address, port 7447)')
    .option('--ticket', 'print a link with which anyone can read the share while this command runs')
    .option('--announce', 'let "peer discover" find this node on the local network')
    .option('--overwrite', 'let "send --overwrite" replace files in the inbox, and "send --delete" remove some')
    .option('--backup-dir <dir>', 'move whatever a sender replaces or deletes into this folder')
    .option('--max-delete <n>', 'let a send delete nothing if more files and folders than this would go', count(0))
    .option('--max-push <size>', 'most bytes in one send, such as 10G (default: no limit)', size)
    .option('--max-connections <n>', 'most connections at once, of all clients (default: 2048)', count(1))
    .option('-x, --connections <n>', 'most connections for receiving one send (default: 16)', count(1))
    .option('--limit-rate <size>', 'most bytes a second for receiving one send, such as 10M', size)
    .option('--json', 'write events to standard output as JSON Lines')
    .option('-q, --quiet', 'print only the address, the ticket, chat and errors');
  addRetryOptions(command)
    .addHelpText('after', EXAMPLES)
    .action(async (flags: ServeFlags) => {
      widenThreadPool();
      const options = listenOptionsFrom(flags);
      await withNode(flags, async (node) => {
        const log = new ServeLog(node, flags);
        const listening = await node.listen(options);
        const { host, port } = listening;
        // Node listens on "::" for IPv4 as well, and this spelling is the one that people know.
        const address = formatAddress({ host: options.host ? host : '0.0.0.0', port });
        log.listening(address, port, flags.ticket ? listening.createTicket() : undefined);
        try {
          if (!signal.aborted) await Promise.race([listening.stopped, once(signal, 'abort')]);
        } finally {
          log.close();
        }
      });
    });
};
