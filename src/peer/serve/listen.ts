import fs from 'node:fs';
import os from 'node:os';
import { checkMaxDelete } from '../../batch/options.js';
import { checkBackupDir } from '../../engine/settings.js';
import { checkBackupPlace } from '../../store/backup.js';
import { absolutePath, checkSpelling } from '../../common/absolute-path.js';
import { fileError, fromFailure, invalidInput } from '../../common/errors.js';
import { encodePath, toNative } from '../../common/paths.js';
import type { Channel } from '../channel/types.js';
import type { NodeContext } from '../context.js';
import { announce } from '../discovery.js';
import { DEFAULT_PORT } from '../identity/address.js';
import type { Identity } from '../identity/keys.js';
import { issueTicket, MOST_TICKET_HOSTS } from '../identity/ticket.js';
import { checkPositive, type Listening, type ListenOptions } from '../options.js';
import { Thread } from '../thread.js';
import { CHANNEL_CAPABILITIES } from '../wire/protocol.js';
import { createApplication, type ApplicationParts } from './application.js';
import type { ListenerSettings } from '../thread-api.js';
import { ownName, realPath, type ShareSettings } from './share.js';

export interface ListenParts extends ApplicationParts {
  context: NodeContext;
  identity: Identity;
}

function describeShare({ share, resolveFile, keepsName }: ListenOptions, secrets: readonly string[]): ShareSettings {
  if (share === undefined) return { secrets };
  try {
    checkSpelling(share);
    const real = realPath(share);
    if (fs.statSync(toNative(real)).isDirectory() && !(keepsName && ownName(share))) return { folder: real, secrets };
    if (resolveFile) throw invalidInput(`With resolveFile, the share must be a folder, and ${share} is not.`);
    return { named: new Map([[ownName(share), real]]), secrets };
  } catch (error) {
    throw fileError(error, share);
  }
}

function settingsFor({ context, identity, onTrace }: ListenParts, options: ListenOptions): ListenerSettings {
  const { host = '', port = DEFAULT_PORT, limits = {}, inbox, acceptPush, resolveFile } = options;
  const { connections = 2048, handshakeMs = 10_000, pushBytes = Infinity } = limits;
  checkPositive({ connections, handshakeMs, pushBytes });
  if (!Number.isInteger(port) || port < 0 || port > 65_535) throw invalidInput(`${port} is not a port.`);
  if (inbox !== undefined && acceptPush) throw invalidInput('Give either inbox or acceptPush, not both.');
  checkBackupDir(options.backupDir);
  checkMaxDelete(options.maxDelete);
  if (inbox !== undefined && options.backupDir) checkBackupPlace(absolutePath(options.backupDir), absolutePath(inbox));
  const share = describeShare(options, context.secrets);
  try {
    if (inbox !== undefined) fs.mkdirSync(absolutePath(inbox), { recursive: true });
  } catch (error) {
    throw fileError(error, inbox ?? '');
  }
  const offers = { files: options.share !== undefined || resolveFile, push: inbox !== undefined || acceptPush };
  const capabilities = [
    ...Object.entries(offers).flatMap(([name, isOn]) => (isOn ? [name] : [])),
    ...CHANNEL_CAPABILITIES,
  ];
  const { retries, limitRate } = context.core.options;
  const engine = { retries, limitRate, connections: context.client.connections, timeoutMs: context.client.timeoutMs };
  const wishes = { hasResolver: resolveFile !== undefined, isTracing: onTrace !== undefined };
  return {
    identity,
    address: { host, port },
    connections,
    handshakeMs,
    pushBytes,
    capabilities,
    share,
    engine,
    ...wishes,
  };
}

/** IPv4 first. A link-local IPv6 address is of no use without the other machine's name for the link. */
function hostsToDial(bound: string): string[] {
  if (bound !== '::' && bound !== '0.0.0.0') return [bound];
  const all = Object.values(os.networkInterfaces()).flatMap((addresses) => addresses ?? []);
  const usable = all.filter(
    ({ internal, family, scopeid }) => !internal && (family === 'IPv4' || (bound === '::' && !scopeid)),
  );
  usable.sort((one, other) => one.family.localeCompare(other.family));
  return usable.length > 0
    ? [...new Set(usable.map(({ address }) => address))].slice(0, MOST_TICKET_HOSTS)
    : ['127.0.0.1'];
}

export async function listen(parts: ListenParts, options: ListenOptions): Promise<Listening> {
  const settings = settingsFor(parts, options);
  const { id } = parts.identity;
  const tickets = new Set<string>();
  const channels = new Set<Channel>();
  const thread = new Thread(createApplication(parts, options, { tickets, channels }));
  let withdraw: (() => Promise<void>) | undefined;
  let closing: Promise<void> | undefined;
  const shutDown = async (): Promise<void> => {
    for (const channel of channels) channel.close();
    await withdraw?.();
    await thread.call((api) => api.close()).catch(() => {});
    await thread.stop();
  };
  const close = (): Promise<void> => (closing ??= shutDown());
  try {
    const bound = await thread.call(async (api) => api.listen(settings));
    if ('code' in bound) throw fromFailure(bound);
    if (options.announce) withdraw = await announce(id, bound);
    const stopped = thread.ended.then((fault) => close().then(() => fault && Promise.reject(fault)));
    stopped.catch(() => {});
    const createTicket = (hosts: string | readonly string[] = hostsToDial(bound.host)[0]!): string => {
      const [host, ...others] = [hosts].flat();
      if (host === undefined) throw invalidInput('A ticket needs at least one address.');
      if (!settings.capabilities.includes('files')) throw invalidInput('A ticket needs a share. Add --share DIR.');
      const { link, bearerId } = issueTicket(id, { host, port: bound.port }, others);
      tickets.add(bearerId);
      const [onlyFile = ''] = settings.share.named?.keys() ?? [];
      return link + encodePath(onlyFile);
    };
    return { ...bound, addresses: hostsToDial(bound.host), createTicket, stopped, close };
  } catch (error) {
    await close();
    throw error;
  }
}
