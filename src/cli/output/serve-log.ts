import { formatBytes, plural } from '../../common/text.js';
import { chatMessage } from '../../peer/channel/chat.js';
import type { PeerNode } from '../../peer/node.js';
import type { NodeEvents } from '../../peer/options.js';
import { canConverse, ChatScreen } from './chat-screen.js';
import type { TransferFlags } from '../options/get-options.js';
import { jsonLine } from './json-events.js';
import { noteRetry, print } from '../commands/peer-shared.js';

/** Strangers must not be able to fill a log. */
const STRANGER_EVERY_MS = 5_000;
const MOST_NAMES_SHOWN = 3;

function namesOf(names: readonly string[]): string {
  const more = names.length - MOST_NAMES_SHOWN;
  return names.slice(0, MOST_NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

/** What `serve` prints, and on a terminal its side of a chat. */
export class ServeLog {
  readonly #node: PeerNode;
  readonly #flags: TransferFlags;
  readonly #screen = new ChatScreen();
  #partner: string | undefined;
  #strangerAt = -Infinity;
  #turnedAwayAt = -Infinity;

  constructor(node: PeerNode, flags: TransferFlags) {
    this.#node = node;
    this.#flags = flags;
    node.handle(chatMessage, ({ text }, { from }) => {
      if (flags.json) return this.#json('chat', { from: from.name, text });
      // A line that is half typed keeps its addressee.
      if (!this.#screen.isTyping) this.#talkTo(from.name);
      return this.#screen.show(from.name, text);
    });
    node.on('warning', ({ message }) => this.#report('warning', { message }, message, true));
    node.on('pushStarted', ({ from, names }) => {
      this.#report('pushStarted', { from: from.name, names }, `${from.name} is sending ${namesOf(names)}.`);
    });
    node.on('pushEnded', (ending) => this.#pushEnded(ending));
    node.on('downloadStarted', ({ by, address, path }) => {
      this.#report(
        'downloadStarted',
        { by: by.name, address, path },
        `${by.name} at ${address} is fetching ${path || 'the share'}.`,
      );
    });
    node.on('downloadEnded', ({ by, address, path, files, bytes }) => {
      const line = `Sent ${path || 'the share'} to ${by.name}: ${plural(files, 'file')}, ${formatBytes(bytes)}.`;
      this.#report('downloadEnded', { by: by.name, address, path, files, bytes }, line);
    });
    node.on('turnedAway', ({ address, friend, limit }) => {
      if (performance.now() - this.#turnedAwayAt < STRANGER_EVERY_MS) return;
      this.#turnedAwayAt = performance.now();
      const cause = friend
        ? `all ${limit} connections are in use (see --max-connections and ulimit -n)`
        : `${limit} connections have yet to prove a key`;
      const line = `Turned away ${friend?.name ?? 'a connection'} from ${address}: ${cause}.`;
      this.#report('turnedAway', { address, friend: friend?.name, limit }, line);
    });
    node.on('stranger', ({ id, address }) => {
      if (performance.now() - this.#strangerAt < STRANGER_EVERY_MS) return;
      this.#strangerAt = performance.now();
      this.#report('stranger', { id, address }, `Turned away a stranger from ${address}, with the id ${id}.`);
    });
  }

  listening(address: string, port: number, ticket: string | undefined): void {
    const { id } = this.#node;
    // The ticket goes first, so that whoever waits for the address finds both.
    if (ticket && !this.#flags.json) process.stdout.write(`${ticket}\n`);
    this.#report('listening', { address, port, id, ticket }, `Listening on ${address} as ${id}`, true);
    if (ticket && !this.#flags.quiet)
      this.#screen.note('Until this command ends, anyone with the ticket can run "blockhaul get -" and paste it.');
    if (canConverse() && !this.#flags.json) void this.#screen.converse('> ', (line) => this.#answer(line));
  }

  close(): void {
    this.#screen.close();
  }

  #answer(line: string): void {
    const [, name = this.#partner, text = line] = /^@(\S+)\s+(.+)$/.exec(line) ?? [];
    if (name === undefined) return this.#screen.note('Nobody has written yet. Begin with: @NAME text');
    this.#talkTo(name);
    noteRetry(this.#node, (cause) => this.#screen.note(cause));
    this.#node.send(name, chatMessage, { text }).catch(({ message }: Error) => {
      this.#screen.note(`Not confirmed: "${text}". ${message}`);
    });
  }

  #talkTo(name: string): void {
    this.#partner = name;
    this.#screen.setPrompt(`to ${name}> `);
  }

  #pushEnded({ from, names, result, error }: NodeEvents['pushEnded'][0]): void {
    const what = `${namesOf(names)} from ${from.name}`;
    const details = { from: from.name, names };
    if (!result) {
      const cause = { code: error?.code, message: error?.message };
      return this.#report(
        'pushEnded',
        { ...details, error: cause },
        `Receiving ${what} stopped: ${cause.message}`,
        true,
      );
    }
    const { done, skipped, failures, size, movedBytes } = result;
    for (const message of new Set(failures.map(({ error }) => error.message)))
      this.#screen.note(`blockhaul: ${message}`);
    const counts = `${plural(done + skipped, 'file')}, ${formatBytes(size)}${failures.length > 0 ? `; ${failures.length} failed` : ''}`;
    this.#report(
      'pushEnded',
      { ...details, done, skipped, failed: failures.length, size, movedBytes },
      `Received ${what}: ${counts}.`,
    );
  }

  #report(type: string, details: object, line: string, isVital = false): void {
    if (this.#flags.json) this.#json(type, details).catch(() => {});
    if (isVital || !this.#flags.quiet) this.#screen.note(line);
  }

  #json(type: string, details: object): Promise<void> {
    return print(jsonLine({ version: 1, time: Date.now(), type, ...details }));
  }
}
