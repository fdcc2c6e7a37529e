import { printable } from '../../common/text.js';
import type { DefineCommand } from '../command.js';
import type { TransferFlags } from '../options/get-options.js';
import { jsonLine } from '../output/json-events.js';
import { withNode } from './peer-shared.js';
import { seconds } from '../options/values.js';

export const define: DefineCommand = (command, { signal }) => {
  command
    .argument('<name>', 'a friend')
    .option('--timeout <seconds>', 'how long to wait', seconds, 5)
    .option('--json', 'write the result as JSON')
    .option('--trace <file>', 'log requests and answers')
    .action(async (name: string, flags: TransferFlags) => {
      const { roundTripMs, address, version, protocol, capabilities } = await withNode(flags, (node) =>
        node.ping(name, { signal }),
      );
      const milliseconds = roundTripMs.toFixed(1);
      const text = `${name} at ${address}: round trip ${milliseconds} ms, version ${version}, protocol ${protocol}, capabilities: ${capabilities.join(', ')}`;
      const facts = { name, address, roundTripMs: Number(milliseconds), release: version, protocol, capabilities };
      process.stdout.write(flags.json ? jsonLine({ version: 1, ...facts }) : `${printable(text)}\n`);
    });
};
