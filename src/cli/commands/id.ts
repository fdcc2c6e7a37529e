import { homeFolder } from '../../common/home-folder.js';
import { loadIdentity } from '../../peer/identity/identity.js';
import type { DefineCommand } from '../command.js';

const HELP = `
The id is the fingerprint of a key that is made on first use. It is no secret:
give it to friends. The key lives in $BLOCKHAUL_HOME, else in the usual config folder.`;

export const define: DefineCommand = (command) => {
  command.addHelpText('after', HELP).action(async () => {
    process.stdout.write(`${(await loadIdentity(homeFolder())).id}\n`);
  });
};
