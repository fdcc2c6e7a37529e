import { once } from 'node:events';
import { decodePath } from '../../common/paths.js';
import { formatBytes, plural, printable } from '../../common/text.js';
import { parseAddress } from '../../peer/identity/address.js';
import { createNode, type PeerNode } from '../../peer/node.js';
import type { DownloadFacts } from '../../peer/serve/downloads.js';
import type { DefineCommand } from '../command.js';
import { percent } from '../output/drawing.js';
import { engineOptionsFrom, type TransferFlags } from '../options/get-options.js';
import { jsonLine } from '../output/json-events.js';
import { LiveView } from '../output/live-view.js';
import { say } from './peer-shared.js';
import { seconds } from '../options/values.js';

const PLAIN_LINE_EVERY_MS = 5_000;

const EXAMPLES = `
Examples:
  blockhaul share photos      here: prints a ticket
  blockhaul get -             there: paste the ticket

It needs no friends and no set-up. The receiver must be able to reach this machine.
It exits once a receiver has verified everything, and the ticket ends with it.`;

function progressLine({ address, bytes, size }: DownloadFacts): string {
  const sent = Math.min(bytes, size);
  return `${address}: ${size > 0 ? `${percent(sent, size)}, ${formatBytes(sent)} of ${formatBytes(size)}` : formatBytes(bytes)}`;
}

/** Shows who is fetching, and how far they are. */
class ShareDisplay {
  readonly #flags: TransferFlags;
  readonly #active = new Map<string, DownloadFacts>();
  #view: LiveView | undefined;
  #saidAt = performance.now();

  constructor(node: PeerNode, flags: TransferFlags) {
    this.#flags = flags;
    node.on('downloadStarted', ({ address, path }) =>
      this.report('downloadStarted', { address, path }, `${address} is fetching ${path}.`),
    );
    node.on('downloadProgress', (facts) => this.#progress(facts));
    node.on('downloadEnded', ({ address, path, files, bytes }) => {
      if (this.#active.delete(address) && this.#active.size === 0) this.close();
      this.report('downloadEnded', { address, path, files, bytes }, `Sent ${formatBytes(bytes)} to ${address}.`);
    });
  }

  report(type: string, details: object, line?: string): void {
    if (this.#flags.json) process.stdout.write(jsonLine({ version: 1, time: Date.now(), type, ...details }));
    if (line === undefined || this.#flags.quiet) return;
    if (this.#view) this.#view.say(printable(line));
    else say(line);
  }

  close(): void {
    this.#view?.close();
    this.#view = undefined;
  }

  #progress(facts: DownloadFacts): void {
    const { by: _, ...details } = facts;
    const { json, quiet } = this.#flags;
    const isLive = !json && !quiet && process.stderr.isTTY && process.env.TERM !== 'dumb';
    const isDue = !isLive && performance.now() - this.#saidAt >= PLAIN_LINE_EVERY_MS;
    this.#active.set(facts.address, facts);
    if (isLive) this.#view ??= new LiveView(() => Array.from(this.#active.values(), progressLine));
    if (isDue) this.#saidAt = performance.now();
    this.report('downloadProgress', details, isDue ? progressLine(facts) : undefined);
  }
}

/** Resolves once a receiver has all of `name`. */
function fetchedWhole(node: PeerNode, name: string, display: ShareDisplay): Promise<void> {
  return new Promise((resolve) => {
    node.on('receipt', (receipt) => {
      const { address, path, files, failed, isPartial } = receipt;
      const isWhole = failed === 0 && !isPartial && (path === '' || path === name);
      const rest = isWhole ? '' : `${failed > 0 ? `; ${failed} failed` : ''}. Still sharing; Ctrl-C ends it`;
      display.report('receipt', { ...receipt, isWhole }, `${address} has verified ${plural(files, 'file')}${rest}.`);
      if (isWhole) resolve();
    });
  });
}

export const define: DefineCommand = (command, { signal }) => {
  command
    .argument('<path>', 'a file or a folder')
    .option('--listen <host:port>', 'where to listen (default: every address, and a free port)')
    .option('--timeout <seconds>', 'how long a receiver may stop reading (default: 30)', seconds)
    .option('--json', 'write events to standard output as JSON Lines')
    .option('-q, --quiet', 'print nothing but the ticket and errors')
    .addHelpText('after', EXAMPLES)
    .action(async (share: string, flags: TransferFlags & { listen?: string }) => {
      const address = flags.listen === undefined ? { port: 0 } : parseAddress(flags.listen, 'listen');
      // The ticket is the only way in, even for friends.
      const node = await createNode({ ...engineOptionsFrom(flags), friends: () => undefined });
      const display = new ShareDisplay(node, flags);
      try {
        const { port, addresses, createTicket, stopped } = await node.listen({ ...address, share, keepsName: true });
        const ticket = createTicket(addresses);
        const fetched = fetchedWhole(node, decodePath(ticket.slice(ticket.lastIndexOf('/') + 1)), display);
        if (!flags.json) process.stdout.write(`${ticket}\n`);
        const advice =
          'On the other machine, run "blockhaul get -" and paste this ticket. That keeps it out of the process list.';
        display.report('listening', { addresses, port, ticket }, advice);
        if (!signal.aborted) await Promise.race([fetched, stopped, once(signal, 'abort')]);
      } finally {
        await node.close();
        display.close();
      }
    });
};
