import type { Command } from 'commander';
import { VERSION } from '../../common/version.js';
import { commandTree, type CommandNode } from '../command-tree.js';
import type { DefineCommand } from '../command.js';
import { buildProgram } from '../command-table.js';

const EXAMPLES = `
Examples:
  blockhaul man > blockhaul.1 && man ./blockhaul.1`;

/** Text in which roff sees no request, and which can be pasted into a shell as it is shown. */
function roff(text: string): string {
  return text
    .replaceAll('\\', '\\e')
    .replaceAll('-', '\\-')
    .replaceAll("'", '\\(aq')
    .replace(/[^\n -~]/gu, (mark) => `\\[u${mark.codePointAt(0)!.toString(16).toUpperCase().padStart(4, '0')}]`)
    .replace(/^\./gm, '\\&.');
}

/** What `addHelpText` puts below the options. Commander offers it only as an event. */
function notesOf(command: Command): string {
  let notes = '';
  const write = (text: string): string => (notes += text);
  (command as unknown as NodeJS.EventEmitter).emit('afterHelp', { command, error: false, write });
  return notes.trim();
}

function section({ command, path, options }: CommandNode): string[] {
  const help = command.createHelp();
  const item = (term: string, meaning: string): string[] => ['.TP', `\\fB${roff(term)}\\fR`, roff(meaning)];
  const notes = notesOf(command);
  return [
    path.length > 1 ? `.SS "${roff([...path, command.usage()].join(' '))}"` : '.SH DESCRIPTION',
    roff(command.description()),
    ...help.visibleArguments(command).flatMap((each) => item(help.argumentTerm(each), help.argumentDescription(each))),
    ...options
      .filter(({ long }) => long !== '--help' || path.length === 1)
      .flatMap((option) => item(option.flags, help.optionDescription(option))),
    ...(notes ? ['.PP', '.nf', roff(notes), '.fi'] : []),
  ];
}

export const define: DefineCommand = (command, context) => {
  command.addHelpText('after', EXAMPLES).action(async () => {
    const [root, ...commands] = commandTree(await buildProgram(context));
    const lines = [
      `.TH BLOCKHAUL 1 "" "blockhaul ${VERSION}" "User Commands"`,
      '.nh',
      '.ad l',
      '.SH NAME',
      'blockhaul \\- parallel, resumable file transfers',
      '.SH SYNOPSIS',
      `\\fBblockhaul\\fR ${roff(root!.command.usage())}`,
      ...section(root!),
      '.SH COMMANDS',
      ...commands.flatMap(section),
    ];
    process.stdout.write(`${lines.join('\n')}\n`);
  });
};
