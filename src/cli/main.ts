import { exitCodeFor } from './exit-codes.js';
import { run } from './program.js';

void run(process.argv.slice(2)).then((exitCode) => (process.exitCode = exitCode));

process.once('beforeExit', () => {
  // Node ends with 0 once nothing is left to wait for, even in the middle of a command.
  if (process.exitCode === undefined)
    process.stderr.write('blockhaul: The command stopped before its end, which is a bug. Run it again to go on.\n');
  // Node would go on to free its heap piece by piece.
  process.exit(process.exitCode ?? exitCodeFor('INTERNAL'));
});
