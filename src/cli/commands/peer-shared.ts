import { addAbortSignal } from 'node:stream';
import { TextDecoder } from 'node:util';
import type { Command } from 'commander';
import { invalidInput } from '../../common/errors.js';
import { printable } from '../../common/text.js';
import { MiB } from '../../common/units.js';
import { isPeerUrl } from '../../peer/client/remote.js';
import { createNode, type PeerNode } from '../../peer/node.js';
import { engineOptionsFrom, type TransferFlags } from '../options/get-options.js';
import { count, seconds } from '../options/values.js';

export function say(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** Resolves once the text has left, so that a slow reader slows the writer. */
export function print(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

export function addRetryOptions(command: Command): Command {
  return command
    .option('--retries <n>', 'failed attempts allowed since the last progress (default: 8)', count(0))
    .option('--timeout <seconds>', 'how long a connection may stay silent (default: 30)', seconds)
    .option('--trace <file>', 'log requests, answers and frames, without their content');
}

/** Says, once, why a friend keeps the command waiting. */
export function noteRetry(node: PeerNode, note: (line: string) => void): void {
  node.removeAllListeners('retry').once('retry', ({ error }) => note(`${error.message} Trying again…`));
}

export async function withNode<T>(flags: TransferFlags, work: (node: PeerNode) => Promise<T>): Promise<T> {
  const node = await createNode(engineOptionsFrom(flags));
  if (!flags.quiet) noteRetry(node, say);
  try {
    return await work(node);
  } finally {
    await node.close();
  }
}

/** The lines of standard input, in UTF-8 or as PowerShell writes them. They end early if `signal` is aborted. */
export async function* inputLines(signal: AbortSignal): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let rest = '';
  try {
    for await (const chunk of addAbortSignal(signal, process.stdin) as AsyncIterable<Buffer>) {
      decoder ??= new TextDecoder({ fffe: 'utf-16le', feff: 'utf-16be' }[chunk.toString('hex', 0, 2)]);
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r?\n/);
      rest = lines.pop() ?? '';
      yield* lines;
      if (rest.length > MiB) throw invalidInput('Standard input has a line of more than 1 MiB.');
    }
    rest += decoder?.decode() ?? '';
    if (rest !== '') yield rest;
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** `-` stands for a ticket on standard input, where the process list does not show it. */
export async function urlOrTicket(argument: string, signal: AbortSignal): Promise<string> {
  if (argument !== '-') return argument;
  if (process.stdin.isTTY) say('Paste the ticket, then press Enter.');
  for await (const line of inputLines(signal)) {
    if (isPeerUrl(line)) return line.trim();
    if (line.trim() !== '') break;
  }
  throw invalidInput('Standard input does not begin with a ticket, as "blockhaul share" prints it.');
}
