import { Command, CommanderError } from 'commander';
import { asBlockhaulError } from '../common/errors.js';
import { maskUrl } from '../common/text.js';
import { VERSION } from '../common/version.js';
import type { CommandContext } from './command.js';
import { COMMANDS } from './commands.js';
import { exitCodeFor, USAGE } from './exit-codes.js';

const SIGNAL_EXIT_CODES = { SIGINT: 130, SIGTERM: 143 } as const;
/** `timeout` and npm pass one signal on twice: to the process, and to its group. */
const SAME_SIGNAL_MS = 250;

const EXAMPLES = `
Examples:
  blockhaul https://example.com/big.iso      download; run it again to resume
  blockhaul get -i urls.txt -d data          download a list into a folder
  blockhaul status                           show unfinished downloads
  blockhaul get --help                       every option of a command`;

/** `blockhaul URL` means `blockhaul get URL`, with options before or after the URL. */
function withCommand(args: string[]): string[] {
  const [first = ''] = args;
  const isImplied = /^-(?!h$|V$|-help$|-version$)/.test(first) || /[:./]/.test(first);
  return isImplied ? ['get', ...args] : args;
}

/** Commander repeats what was typed, such as another tool's `--password=secret` or `-uname:secret`. */
function withoutSecrets(complaint: string): string {
  return complaint
    .replace(/(unknown option '(?:--[\w-]+(?==)|-\w))[^\n]+'/, "$1'")
    .replace(/\w+:\/\/\S*[^\s']/g, maskUrl);
}

async function buildProgram(args: string[], context: CommandContext): Promise<Command> {
  const program = new Command('blockhaul')
    .description('Parallel, resumable file transfers: the right bytes or a clear error.')
    .version(VERSION)
    .addHelpText('after', EXAMPLES)
    .configureOutput({ outputError: (text, write) => write(withoutSecrets(text)) })
    .exitOverride();
  const wanted = args[0] === 'help' ? args[1] : args[0];
  for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
    const command = program.command(name).description(summary);
    if (name === wanted) (await load()).define(command, context);
  }
  return program;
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
    const args = withCommand(typed);
    const program = await buildProgram(args, { signal: interruption.signal, setExitCode: (code) => (exitCode = code) });
    await program.parseAsync(args, { from: 'user' });
  } catch (thrown) {
    if (thrown instanceof CommanderError) return thrown.exitCode === 0 ? 0 : USAGE;
    const error = asBlockhaulError(thrown);
    if (signalExitCode === undefined) process.stderr.write(`blockhaul: ${error.message}\n`);
    exitCode = exitCodeFor(error.code);
  }
  return signalExitCode ?? exitCode;
}
