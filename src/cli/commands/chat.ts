import { asBlockhaulError, BlockhaulError } from '../../common/errors.js';
import { chatMessage } from '../../peer/channel/chat.js';
import type { PeerNode } from '../../peer/node.js';
import { canConverse, ChatScreen } from '../output/chat-screen.js';
import type { CommandContext, DefineCommand } from '../command.js';
import { exitCodeFor } from '../exit-codes.js';
import type { TransferFlags } from '../options/get-options.js';
import { addRetryOptions, inputLines, noteRetry, withNode } from './peer-shared.js';

const MOST_UNCONFIRMED_LINES = 256;

const EXAMPLES = `
Examples:
  blockhaul chat alice                           Ctrl-D leaves
  echo 'the backup is done' | blockhaul chat alice

In a script the exit code is 0 only if every line was confirmed.`;

/** Stops reading at the first line that is not confirmed, rather than leave a gap in the middle. */
async function sendLines(node: PeerNode, name: string, signal: AbortSignal): Promise<void> {
  const unconfirmed: Promise<void>[] = [];
  const failed = new AbortController();
  const stopped = AbortSignal.any([signal, failed.signal]);
  let number = 0;
  for await (const text of inputLines(stopped)) {
    if (stopped.aborted) break;
    const line = ++number;
    const sent = node.send(name, chatMessage, { text }).catch((thrown: unknown) => {
      const { code, message } = asBlockhaulError(thrown);
      failed.abort(new BlockhaulError(code, `Line ${line} was not confirmed. ${message}`));
    });
    if (unconfirmed.push(sent) >= MOST_UNCONFIRMED_LINES) await unconfirmed.shift();
  }
  await Promise.all(unconfirmed);
  failed.signal.throwIfAborted();
}

async function converse(
  node: PeerNode,
  name: string,
  screen: ChatScreen,
  { signal, setExitCode }: CommandContext,
): Promise<void> {
  node.on('channelClosed', ({ reason, error }) => {
    // The friend may have no way to dial this node, so the channel is kept open for its answers.
    noteRetry(node, (line) => screen.note(line));
    if (reason === 'idle') node.connect(name).catch((thrown: Error) => screen.note(thrown.message));
    else screen.note(`${error?.message ?? `${name} left.`} The next line tries again.`);
  });
  screen.note(`Talking with ${name}. Ctrl-D leaves.`);
  signal.addEventListener('abort', () => screen.close());
  let lastSent: Promise<void> | undefined;
  await screen.converse('> ', (text) => {
    lastSent = node.send(name, chatMessage, { text }).catch(({ code, message }: BlockhaulError) => {
      screen.note(`Not confirmed: "${text}". ${message}`);
      setExitCode(exitCodeFor(code));
    });
  });
  node.removeAllListeners('channelClosed');
  await lastSent;
}

export const define: DefineCommand = (command, context) => {
  addRetryOptions(command.argument('<name>', 'a friend who runs "blockhaul serve"'))
    .addHelpText('after', EXAMPLES)
    .action((name: string, flags: TransferFlags) =>
      withNode(flags, async (node) => {
        const screen = new ChatScreen();
        context.signal.addEventListener('abort', () => setImmediate(() => void node.close()));
        node.handle(chatMessage, ({ text }, { from }) => screen.show(from.name, text));
        await node.connect(name);
        await (canConverse() ? converse(node, name, screen, context) : sendLines(node, name, context.signal));
      }),
    );
};
