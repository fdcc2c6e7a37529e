import { run } from './program.js';

void run(process.argv.slice(2)).then((exitCode) => {
  process.exitCode = exitCode;
  // All work is done by then. Node would go on to free its heap piece by piece.
  process.once('beforeExit', () => process.exit());
});
