import { CommanderError, type Command } from 'commander';
import { asBlockhaulError } from '../common/errors.js';
import { translateAliases } from './options/aliases.js';
import type { CommandContext } from './command.js';
import { buildProgram } from './command-table.js';
import { exitCodeFor, USAGE } from './exit-codes.js';

const SIGNAL_EXIT_CODES = { SIGINT: 130, SIGTERM: 143 } as const;
/** `timeout` and npm pass one signal on twice: to the process, and to its group. */
const SAME_SIGNAL_MS = 250;

/** `blockhaul URL` means `blockhaul get URL`, with options before or after the URL. */
function withCommand(args: string[]): string[] {
  const [first = ''] = args;
  const isImplied = /^-(?!h$|V$|-help$|-version$)/.test(first) || /[:./]/.test(first);
  return isImplied ? ['get', ...args] : args;
}

/** The program with the one command that was typed, and the arguments in its own spelling. */
export async function prepare(typed: string[], context: CommandContext): Promise<{ program: Command; args: string[] }> {
  const args = withCommand(typed);
  const wanted = args[0] === 'help' ? args[1] : args[0];
  const program = await buildProgram(context, (name) => name === wanted);
  const get = args[0] === 'get' && program.commands.find((command) => command.name() === 'get');
  return { program, args: get ? translateAliases(args, get.options) : args };
}

/** Runs the command line and returns its exit code. */
export async function run(typed: string[]): Promise<number> {
  const interruption = new AbortController();
  let exitCode = 0;
  let signalExitCode: number | undefined;
  let signalledAt: number | undefined;
  for (const [name, code] of Object.entries(SIGNAL_EXIT_CODES)) {
    process.on(name, () => {
      // A second signal does not wait; the block map makes that safe.
      if (Date.now() - (signalledAt ??= Date.now()) > SAME_SIGNAL_MS) process.exit(code);
      signalExitCode ??= code;
      interruption.abort();
    });
  }
  // A reader that went away must not turn a transfer into a stack trace.
  for (const output of [process.stdout, process.stderr]) output.on('error', () => {});

  try {
    const context = { signal: interruption.signal, setExitCode: (code: number) => (exitCode = code) };
    const { program, args } = await prepare(typed, context);
    await program.parseAsync(args, { from: 'user' });
  } catch (thrown) {
    if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? 0 : USAGE;
    const error = asBlockhaulError(thrown);
    if (signalExitCode === undefined) process.stderr.write(`blockhaul: ${error.message}\n`);
    exitCode = exitCodeFor(error.code);
  }
  return signalExitCode ?? exitCode;
}
