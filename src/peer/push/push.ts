import type { IncomingMessage } from 'node:http';
import path from 'node:path';
import { readingsOf } from '../../batch/globs.js';
import { checkTreeOptions } from '../../batch/options.js';
import { checkSpelling } from '../../common/absolute-path.js';
import { asBlockhaulError, BlockhaulError, fileError, invalidInput, systemCode } from '../../common/errors.js';
import { PeerClient } from '../client/client.js';
import { capabilitiesOf } from '../client/requests.js';
import type { NodeContext } from '../context.js';
import type { TreeResult } from '../results.js';
import { ownName, realPath } from '../serve/share.js';
import { Thread } from '../thread.js';
import { encodePath, isPlainPath } from '../../common/paths.js';
import { PUSH_CAPABILITIES, tooOld } from '../wire/protocol.js';
import { OutgoingPush } from './outgoing-push.js';
import type { PushOptions } from './types.js';

/** The real path of each thing to send, by the name that it will have. */
function nameEach(paths: readonly string[], newName: string | undefined): Map<string, string> {
  if (paths.length === 0) throw invalidInput('Name at least one file or folder to send.');
  const named = new Map<string, string>();
  for (const given of paths) {
    const real = given && existing(given);
    const name = given && (newName ?? ownName(given));
    if (name === '') throw invalidInput(`"${given}" has no name to be sent under.`);
    if ((named.get(name) ?? real) !== real)
      throw invalidInput(`Two of the paths are named ${name}. Send them one by one.`);
    named.set(name, real);
  }
  return named;
}

function existing(file: string): string {
  try {
    checkSpelling(file);
    return realPath(file);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT') throw fileError(error, file);
    throw new BlockhaulError('NOT_FOUND', `Cannot send ${file}: no such file or folder.`);
  }
}

function placeInInbox(given: string): string {
  const place = path.posix
    .normalize(given)
    .replace(/(?<=.)\/$/, '')
    .replace(/^\.$/, '');
  if (given !== '' && isPlainPath(place)) return place;
  throw invalidInput(`"${given}" is no place in an inbox. Write a relative path without "..".`);
}

/** The folder in the inbox, and the new name of a lone path. */
function placeFor(as: string | undefined, count: number): { into: string; name?: string } {
  if (as === undefined) return { into: '' };
  const place = placeInInbox(as);
  if (count > 1 || place === '' || as.endsWith('/')) return { into: place };
  const slash = place.lastIndexOf('/');
  return { into: place.slice(0, Math.max(0, slash)), name: place.slice(slash + 1) };
}

/** An option that the receiver has to know. An older one would ignore it, and take a dry run for a real one. */
function laterOption(
  { dryRun, delete: deletes, compare, links = 'safe' }: PushOptions,
  into: string,
): string | undefined {
  if (dryRun) return '--dry-run';
  if (deletes) return '--delete';
  if (compare === 'content') return '--compare content';
  if (links !== 'safe') return `--links ${links}`;
  return into ? '--as with a folder' : undefined;
}

const allReadingsOf = (globs: readonly string[]): string[] => [...new Set(globs.flatMap(readingsOf))];

/** The same for the options of a still later release. */
function safeguardOf({ maxDelete = Infinity, backupDir }: PushOptions): string | undefined {
  if (backupDir) return '--backup-dir';
  return maxDelete < Infinity ? '--max-delete' : undefined;
}

/** Resolves only once the receiver has said that it is finished with every file. */
export async function push(
  context: NodeContext,
  to: string,
  paths: readonly string[],
  options: PushOptions,
): Promise<TreeResult> {
  await checkTreeOptions(options);
  const { into, name } = placeFor(options.as, paths.length);
  const named = nameEach(paths, name);
  const backupDir = options.backupDir === undefined ? undefined : encodePath(placeInInbox(options.backupDir));
  if (backupDir === '') throw invalidInput('The backup folder cannot be the inbox itself. Name a folder in it.');
  const remote = context.directory.reach(await context.directory.friend(to));
  const signal = options.signal ?? context.closing;
  const limits = { connections: context.client.connections, bytesPerSecond: context.core.options.limitRate };
  const { overwrite = false, dryRun, compare, links, include, exclude } = options;
  const filter = { include, exclude };
  // The receiver needs the filters to spare what they leave out. An older one knows only one reading of each.
  const spared = { include: include && allReadingsOf(include), exclude: exclude && allReadingsOf(exclude) };
  const maxDelete = options.maxDelete === Infinity ? undefined : options.maxDelete;
  const wishes = {
    overwrite,
    dryRun,
    compare,
    links,
    backupDir,
    maxDelete,
    delete: options.delete || undefined,
    ...((options.delete || overwrite) && spared),
  };
  const json = { names: [...named.keys()].map(encodePath), into: encodePath(into), ...wishes, ...limits };
  const peerRequest = { target: '/pushes', subject: `Cannot send to ${remote.name}`, json, signal };
  const client = new PeerClient(remote, context.client);
  const safeguard = safeguardOf(options);
  const needed = safeguard ?? laterOption(options, into);
  const offer = async (): Promise<IncomingMessage> => {
    const has = needed ? await capabilitiesOf(client, PUSH_CAPABILITIES, signal) : [];
    if (needed && !has.includes(safeguard ? 'push-safeguards' : 'push-options')) {
      // A receiver that takes no push at all says why itself.
      if (!has.includes('push')) (await client.ask({ ...peerRequest, json: { names: [] } })).destroy();
      throw tooOld(remote.name, needed);
    }
    return client.ask(peerRequest);
  };
  const thread = new Thread();
  const outgoing = new OutgoingPush(client, thread, options);
  try {
    const share = { named, secrets: context.secrets };
    await thread.call((api) => api.offer({ remote, share, filter, timeoutMs: context.client.timeoutMs }));
    for (let breaks = 0; ;) {
      const answer = await client.withRetries(context.core, signal, offer);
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
