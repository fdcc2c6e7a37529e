import path from 'node:path';
import { asBlockhaulError, BlockhaulError, fileError, invalidInput, systemCode } from '../../common/errors.js';
import { PeerClient } from '../client/client.js';
import type { NodeContext } from '../context.js';
import type { TreeResult } from '../results.js';
import { realPath } from '../serve/share.js';
import { Thread } from '../thread.js';
import { encodePath } from '../../common/paths.js';
import { OutgoingPush } from './outgoing-push.js';
import type { PushOptions } from './types.js';

/** The real path of each thing to send, by the name that it will have. */
function nameEach(paths: readonly string[]): Map<string, string> {
  if (paths.length === 0) throw invalidInput('Name at least one file or folder to send.');
  const named = new Map<string, string>();
  for (const given of paths) {
    const name = path.basename(path.resolve(given));
    if (name === '' || given === '') throw invalidInput(`"${given}" has no name to be sent under.`);
    const real = existing(given);
    if ((named.get(name) ?? real) !== real)
      throw invalidInput(`Two of the paths are named ${name}. Send them one by one.`);
    named.set(name, real);
  }
  return named;
}

function existing(file: string): string {
  try {
    return realPath(file);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw fileError(error, file);
    throw new BlockhaulError('NOT_FOUND', `Cannot send ${file}: no such file or folder.`);
  }
}

/** Resolves only once the receiver has said that it is finished with every file. */
export async function push(
  context: NodeContext,
  to: string,
  paths: readonly string[],
  options: PushOptions,
): Promise<TreeResult> {
  const named = nameEach(paths);
  const remote = context.directory.reach(await context.directory.friend(to));
  const signal = options.signal ?? context.closing;
  const limits = { connections: context.client.connections, bytesPerSecond: context.core.options.limitRate };
  const json = { names: [...named.keys()].map(encodePath), overwrite: options.overwrite ?? false, ...limits };
  const peerRequest = { target: '/pushes', subject: `Cannot send to ${remote.name}`, json, signal };
  const client = new PeerClient(remote, context.client);
  const thread = new Thread();
  const outgoing = new OutgoingPush(client, thread, options);
  try {
    const share = { named, secrets: context.secrets };
    await thread.call((api) => api.offer({ remote, share, timeoutMs: context.client.timeoutMs }));
    for (let breaks = 0; ;) {
      const answer = await client.withRetries(context.core, signal, () => client.ask(peerRequest));
      const before = outgoing.furthest;
      try {
        return await outgoing.follow(answer);
      } catch (error) {
        breaks = outgoing.furthest > before ? 1 : breaks + 1;
        const { code } = asBlockhaulError(error);
        if ((code !== 'NETWORK' && code !== 'TIMEOUT') || breaks > context.core.settings.retries) throw error;
      }
    }
  } finally {
    client.close();
    await thread.stop();
  }
}
