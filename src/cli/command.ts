import type { Command } from 'commander';

/** What a command gets from the process. */
export interface CommandContext {
  /** Aborted by SIGINT or SIGTERM. The command winds down and returns; the exit code is then the signal's. */
  signal: AbortSignal;
  setExitCode: (code: number) => void;
}

/** Adds a command's arguments, options, examples and action. Errors that the action throws are reported for it. */
export type DefineCommand = (command: Command, context: CommandContext) => void;
