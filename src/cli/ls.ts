import { systemCode } from '../common/errors.js';
import { printable } from '../common/text.js';
import type { Entry } from '../peer/wire/listing.js';
import { nameIn } from '../sources/peer/source.js';
import type { DefineCommand } from './command.js';
import { SOME_FILES_FAILED } from './exit-codes.js';
import type { TransferFlags } from './get-options.js';
import { jsonLine } from './json-events.js';
import { addRetryOptions, print, say, urlOrTicket, withNode } from './peer-shared.js';

const EXAMPLES = `
Examples:
  blockhaul ls peer://alice/
  blockhaul ls -R peer://alice/photos`;

function localTime(ms: number): string {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return (shifted.toJSON() ?? '?').slice(0, 16).replace('T', ' ');
}

function describe(entry: Exclude<Entry, { kind: 'error' }>): string {
  const mode = entry.kind === 'link' ? 0o777 : entry.mode;
  const rights = 'rwxrwxrwx'.replace(/./g, (letter, at: number) => (mode & (0o400 >> at) ? letter : '-'));
  const [mark, size, suffix] =
    entry.kind === 'file'
      ? ['-', entry.size, '']
      : entry.kind === 'link'
        ? ['l', '-', ` -> ${entry.target}`]
        : ['d', '-', '/'];
  return `${mark}${rights} ${String(size).padStart(12)}  ${localTime(entry.modifiedMs)}  ${printable(entry.path + suffix)}\n`;
}

export const define: DefineCommand = (command, { signal, setExitCode }) => {
  command
    .argument('<url>', 'peer://NAME/PATH, a ticket, or - to read a ticket from standard input')
    .option('-R, --recursive', 'also list what is in the folders inside')
    .option('--json', 'write JSON Lines');
  addRetryOptions(command)
    .addHelpText('after', EXAMPLES)
    .action(async (argument: string, flags: TransferFlags & { recursive?: boolean }) => {
      const url = await urlOrTicket(argument, signal);
      await withNode(flags, async (node) => {
        for await (const listed of node.list(url, { recursive: flags.recursive, signal })) {
          if (listed.path === '' && listed.kind === 'folder') continue;
          const entry = { ...listed, path: listed.path || nameIn(url) };
          if (entry.kind === 'error') setExitCode(SOME_FILES_FAILED);
          try {
            if (flags.json) await print(jsonLine({ version: 1, ...entry }));
            else if (entry.kind === 'error') say(`blockhaul: ${entry.path} cannot be read: ${entry.message}.`);
            else await print(describe(entry));
          } catch (error) {
            // The reader has all that it wants, as with `| head`.
            if (systemCode(error) === 'EPIPE') return;
            throw error;
          }
        }
      });
    });
};
