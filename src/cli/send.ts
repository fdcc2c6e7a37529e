import { asBlockhaulError } from '../common/errors.js';
import type { DefineCommand } from './command.js';
import { exitCodeFor, SOME_FILES_FAILED } from './exit-codes.js';
import type { TransferFlags } from './get-options.js';
import { addRetryOptions, withNode } from './peer-shared.js';
import { SendDisplay } from './send-display.js';
import { count, size } from './values.js';

const EXAMPLES = `
Examples:
  blockhaul send alice report.pdf photos

Only this side dials, so it works from behind a firewall. The exit code is 0 once the
receiver has verified everything. Run it again to resume.`;

export const define: DefineCommand = (command, { signal, setExitCode }) => {
  command
    .argument('<name>', 'a friend who runs "blockhaul serve --inbox DIR"')
    .argument('<path...>', 'files and folders')
    .option('--overwrite', 'replace files that differ there, if the receiver allows it')
    .option('-x, --connections <n>', 'most connections for file bytes (default: 16)', count(1))
    .option('--limit-rate <size>', 'most bytes a second, such as 10M', size)
    .option('--json', 'write events to standard output as JSON Lines')
    .option('-q, --quiet', 'print nothing but errors');
  addRetryOptions(command)
    .addHelpText('after', EXAMPLES)
    .action((name: string, paths: string[], flags: TransferFlags) =>
      withNode(flags, async (node) => {
        const display = new SendDisplay(name, flags);
        const options = { overwrite: flags.overwrite, signal, onFile: display.record, onProgress: display.update };
        const result = await node.push(name, paths, options).catch((error: unknown) => {
          display.finish(asBlockhaulError(error));
          throw error;
        });
        display.finish(undefined);
        const [failure, ...others] = result.failures;
        const isOnlyFile = others.length + result.done + result.skipped === 0;
        if (failure) setExitCode(isOnlyFile ? exitCodeFor(failure.error.code) : SOME_FILES_FAILED);
      }),
    );
};
