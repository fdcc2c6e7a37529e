import { Option } from 'commander';
import { plural, printable } from '../../common/text.js';
import { discover, type Sighting } from '../../peer/discovery.js';
import { FriendBook } from '../../peer/identity/friend-book.js';
import { type Friend, type FriendLimits } from '../../peer/identity/friend.js';
import type { PeerNode } from '../../peer/node.js';
import type { DefineCommand } from '../command.js';
import { jsonLine } from '../output/json-events.js';
import { say, withNode } from './peer-shared.js';
import { seconds } from '../options/values.js';

const PROOF_SECONDS = 3;
const MOST_ADDRESSES_TRIED = 16;

const EXAMPLES = `
Examples:
  blockhaul peer add alice ID 192.168.1.20:7447    ID is what "blockhaul id" prints there
  blockhaul peer add bob ID                        bob may call; "peer discover" can find his address
  blockhaul peer add carol ID --only read --folder photos`;

function printRows(rows: readonly Partial<Friend>[], asJson: boolean | undefined): void {
  const width = Math.max(...rows.map(({ name = '-' }) => name.length));
  for (const { name, id, address, limits } of rows) {
    const rights = [limits?.only && `  only ${limits.only}`, limits?.folder && `  in ${printable(limits.folder)}/`];
    const text = `${(name ?? '-').padEnd(width)}  ${id}  ${address ?? '-'}${rights.join('')}\n`;
    process.stdout.write(asJson ? jsonLine({ version: 1, name, id, address, limits }) : text);
  }
}

/** An announcement proves nothing, so an address is stored only once the friend's key has answered there. */
async function learnAddress(node: PeerNode, book: FriendBook, friend: Friend, sightings: Sighting[]): Promise<void> {
  const found = sightings.filter(({ id }) => id === friend.id).map(({ address }) => address);
  if (found.length === 0 || found.includes(friend.address ?? '')) return;
  // Being turned away is an answer too: the key was checked first.
  const answers = (address: string): Promise<boolean> =>
    node.ping({ ...friend, address }).then(
      () => true,
      ({ code }: { code: string }) => code === 'REFUSED',
    );
  const candidates = [...(friend.address ? [friend.address] : []), ...found.slice(0, MOST_ADDRESSES_TRIED)];
  const address = candidates[(await Promise.all(candidates.map(answers))).indexOf(true)];
  if (address === undefined)
    return say(`Something announces ${friend.name}'s id and did not prove it. Nothing was changed.`);
  if (address === friend.address) return;
  await book.add({ ...friend, address });
  say(`${friend.name} is at ${address}; saved.`);
}

export const define: DefineCommand = (command, { signal }) => {
  const book = new FriendBook();
  command.addHelpText('after', EXAMPLES);
  command
    .command('add')
    .description('make a node a friend, or give a friend a new address or new limits')
    .argument('<name>', 'what you call it')
    .argument('<id>', 'what "blockhaul id" prints there')
    .argument('[host:port]', 'where it listens; the usual port is 7447')
    .addOption(
      new Option('--only <right>', 'let it only read the share, or only send to the inbox').choices(['read', 'send']),
    )
    .option('--folder <path>', 'keep it to this subfolder of the share and of the inbox')
    .addOption(new Option('--unlimited', 'lift its limits').conflicts(['only', 'folder']))
    .action(
      async (name: string, id: string, address: string | undefined, flags: FriendLimits & { unlimited?: true }) => {
        const { unlimited, ...limits } = flags;
        const earlier = unlimited ? undefined : (await book.find({ name }))?.limits;
        await book.add({ name, id, address, limits: { ...earlier, ...limits } });
      },
    );
  command
    .command('list')
    .description("print each friend's name, id and address")
    .option('--json', 'write JSON Lines')
    .action(async ({ json }: { json?: boolean }) => {
      const friends = await book.list();
      if (friends.length === 0) say('No friends yet. Add one: blockhaul peer add NAME ID HOST:PORT');
      printRows(friends, json);
    });
  command
    .command('remove')
    .description('forget a friend; a running "serve" drops its connections within a second or two')
    .argument('<name>')
    .action((name: string) => book.remove(name));
  command
    .command('discover')
    .description('find nodes that run "serve --announce" on the local network, and save the addresses of friends')
    .option('--timeout <seconds>', 'how long to listen (default: 2.5)', seconds)
    .option('--json', 'write JSON Lines')
    .action(async ({ timeout, json }: { timeout?: number; json?: boolean }) => {
      const friends = await book.list();
      const sightings = await discover({ durationMs: timeout && timeout * 1000, signal });
      printRows(
        sightings.map((sighting) => ({ ...sighting, name: friends.find(({ id }) => id === sighting.id)?.name })),
        json,
      );
      await withNode({ timeout: PROOF_SECONDS }, (node) =>
        Promise.all(friends.map((friend) => learnAddress(node, book, friend, sightings))),
      );
      const nodes = new Set(sightings.map(({ id }) => id)).size;
      say(
        nodes > 0
          ? `Found ${plural(nodes, 'node')}.`
          : 'Found no node. One that runs "serve --announce" on this network would answer.',
      );
    });
};
