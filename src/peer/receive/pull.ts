import path from 'node:path';
import { invalidInput } from '../../common/errors.js';
import type { Endpoint, TransferExtension } from '../../engine/extension.js';
import type { StreamOptions } from '../../engine/options.js';
import { PeerClient } from '../client/client.js';
import { list, listOnce, unreadable, urlOf } from '../client/questions.js';
import { isPeerUrl } from '../client/remote.js';
import type { NodeContext } from '../context.js';
import type { Entry } from '../wire/listing.js';
import { Reception } from './reception.js';
import { outcomeOf, Tally } from './tally.js';
import { localFault, lstat, Target } from './target.js';
import type { GetOptions, GetResult } from './types.js';
import { endpointOf, engineUrl, vouchSmall } from './vouching.js';

/** URLs as the engine gets them, and where those of peers lead. */
async function locateAll(context: NodeContext, urls: readonly string[]): Promise<[string[], Map<string, Endpoint>]> {
  const endpoints = new Map<string, Endpoint>();
  const known: string[] = [];
  for (const url of urls) {
    const location = isPeerUrl(url) ? await context.directory.locate(url) : undefined;
    if (location) endpoints.set(engineUrl(location), endpointOf(location));
    known.push(location ? engineUrl(location) : url);
  }
  return [known, endpoints];
}

function locator(endpoints: ReadonlyMap<string, Endpoint>): (url: URL) => Endpoint {
  return ({ href, protocol }) => {
    const endpoint = endpoints.get(href);
    if (endpoint) return endpoint;
    throw invalidInput(`Cannot fetch a ${protocol} URL. Use http:, https: or peer:.`);
  };
}

export async function pull(context: NodeContext, url: string, options: GetOptions): Promise<GetResult> {
  if (!isPeerUrl(url)) return pullUnlisted(context, url, options);
  const { core, directory, secrets } = context;
  const { remote, fileId } = await directory.locate(url);
  const [mirrorUrls, mirrors] = await locateAll(context, options.mirrors ?? []);
  const hasMirrors = mirrorUrls.length > 0;
  const client = new PeerClient(remote, context.client);
  const reception = new Reception({ core, client, fileId, mirrors, options: { ...options, mirrors: mirrorUrls } });
  const { signal } = reception;
  const entries = hasMirrors ? listOnce(client, fileId, 0, signal) : list(core, client, fileId, Infinity, signal);
  try {
    const first = await entries.next().catch((error: unknown) => (hasMirrors ? undefined : Promise.reject(error)));
    // The peer cannot even say what the file is, but its mirrors may have it.
    if (!first) return await pullUnlisted(context, url, options);
    const root = first.value as Exclude<Entry, { kind: 'link' }>;
    if (root.kind === 'error') throw unreadable(client, fileId, root.message);
    if (root.kind === 'folder' && (options.checksum || hasMirrors)) {
      throw invalidInput(`${urlOf(client, fileId)} is a folder, and a checksum or a mirror is for one file.`);
    }
    const { dir = '', out, overwrite = false } = options;
    await core.check({ ...options, onProgress: undefined, out: root.kind === 'file' ? out : undefined });
    const name = path.posix.basename(fileId);
    const destination = path.resolve(dir, out ?? name);
    if (root.kind === 'file') {
      // Reading to the end frees the listing's connection for the questions that follow.
      await entries.next();
      const file = out === undefined ? new Target(path.resolve(dir), overwrite, secrets).place(name) : destination;
      return { kind: 'file', path: file, ...(await reception.oneFile(root, file)) };
    }
    // A folder that the user named and that is there may well be a link. It is taken as it is.
    const isGiven = out === undefined ? name === '' : lstat(destination) !== undefined;
    const [base, at] = isGiven ? [destination, ''] : [path.dirname(destination), path.basename(destination)];
    const target = new Target(base, overwrite, secrets);
    if (at) target.folder(at, root);
    return {
      kind: 'folder',
      path: destination,
      ...(await reception.tree(entries, { target, name: at, outerLevels: 0 })),
    };
  } catch (error) {
    throw localFault(error, options.dir ?? '.');
  } finally {
    reception.close();
    client.close();
  }
}

/** One file from sources of any kind, none of which has listed it. */
async function pullUnlisted(context: NodeContext, url: string, options: GetOptions): Promise<GetResult> {
  const [[first = url, ...mirrors], endpoints] = await locateAll(context, [url, ...(options.mirrors ?? [])]);
  const extension = { locate: locator(endpoints), vouchSmall };
  const transfer = context.core.download(first, { ...options, onProgress: undefined, mirrors }, extension);
  const tally = new Tally(options, () => void transfer.cancel());
  tally.running.add(transfer);
  transfer.on('started', ({ size = 0 }) => Object.assign(tally.listed, { files: 1, size, isListed: true }));
  try {
    options.onTransfer?.(transfer, '');
    const result = await transfer.done;
    tally.settle(outcomeOf('', result));
    return { kind: 'file', path: result.path, ...tally.result };
  } finally {
    await transfer.cancel();
    tally.running.clear();
    tally.stop();
  }
}

/** What the engine needs to stream one file. */
export interface StreamPlan {
  url: string;
  mirrors: string[];
  extension: TransferExtension;
}

export async function planStream(context: NodeContext, url: string, options: StreamOptions): Promise<StreamPlan> {
  const [[first = url, ...mirrors], endpoints] = await locateAll(context, [url, ...(options.mirrors ?? [])]);
  if (isPeerUrl(url) && mirrors.length === 0) {
    // The listing explains a refusal better than a status can.
    for await (const { kind } of pullListing(context, url, 0, options.signal)) {
      if (kind === 'folder') throw invalidInput(`${first} is a folder, and only a file can be streamed.`);
    }
  }
  return { url: first, mirrors, extension: { locate: locator(endpoints), vouchSmall } };
}

export async function* pullListing(
  context: NodeContext,
  url: string,
  depth: number,
  signal = context.closing,
): AsyncGenerator<Entry> {
  const { remote, fileId } = await context.directory.locate(url);
  const client = new PeerClient(remote, context.client);
  try {
    yield* list(context.core, client, fileId, depth, signal);
  } finally {
    client.close();
  }
}
