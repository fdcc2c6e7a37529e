import type { Command, Option } from 'commander';

/** A command as completion and the man page see it. */
export interface CommandNode {
  command: Command;
  /** The words that lead to it, the program's name first. */
  path: string[];
  options: Option[];
  subcommands: Command[];
}

/** A command and all below it, each before its subcommands. */
export function commandTree(command: Command, above: readonly string[] = []): CommandNode[] {
  const help = command.createHelp();
  const path = [...above, command.name()];
  const subcommands = help.visibleCommands(command).filter((each) => command.commands.includes(each));
  const node = { command, path, options: help.visibleOptions(command), subcommands };
  return [node, ...subcommands.flatMap((each) => commandTree(each, path))];
}
