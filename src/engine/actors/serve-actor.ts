import { once } from 'node:events';
import type { MessagePort } from 'node:worker_threads';
import { toFailure, type Failure } from '../../common/errors.js';
import { takeFallbacks } from '../../common/fallbacks.js';
import { invoke, type Closable } from './actor.js';
import { expose } from './comlink.js';

/** A task with no port only proves that the thread is up. */
export type ActorTask<Setup> = { port: MessagePort; setup: Setup } | undefined;
export type ActorReply = ({ value: unknown } | { failure: Failure }) & { fallbacks: string[] };
export type Mailbox = (method: PropertyKey, args: unknown[]) => Promise<ActorReply>;

/** Runs one actor as a Piscina task, until the other end closes the port. */
export async function serveActor<Setup>(task: ActorTask<Setup>, create: (setup: Setup) => Closable): Promise<void> {
  if (!task) return;
  const actor = create(task.setup);
  const mailbox: Mailbox = (method, args) =>
    invoke(actor, method, args).then(
      (value) => ({ value, fallbacks: takeFallbacks() }),
      (error: unknown) => ({ failure: toFailure(error), fallbacks: takeFallbacks() }),
    );
  expose(mailbox, task.port);
  await once(task.port, 'close');
  actor.close();
}
