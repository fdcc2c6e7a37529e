import fs from 'node:fs';
import { decodePath } from '../../common/paths.js';
import { END_OF_LISTING, listingLine } from '../wire/listing.js';
import { CAPABILITIES_HEADER, listIn, SHARE_CAPABILITIES } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import type { ServerExchange } from './http-service.js';
import { asOpenFile, openDirectly, openPlace } from './open-file.js';
import { sendBundle } from './send-bundle.js';
import { sendFile, type SendMeter } from './send-file.js';
import { sendSums } from './send-sums.js';
import { findPlace, notShared, plainPathOf, type Resolver, type ShareSettings } from './share.js';
import { pinVersion } from './version.js';
import { walk } from './walk.js';

/** A share as one client sees it. */
export interface ShareView {
  share: ShareSettings;
  resolver?: Resolver | undefined;
  /** What its listings name, besides those of every share. */
  capabilities?: readonly string[];
  meter?: SendMeter & { listed(fileId: string, size: number): void };
}

export const fileIdIn = (rest: string): string => decodePath(rest.endsWith('/') ? rest.slice(0, -1) : rest);

/** Answers `/list`, `/files`, `/sums` and `/bundle`. A small file needs no promise. */
export function serveShare(exchange: ServerExchange, view: ShareView): Promise<void> | void {
  const { method, route, rest } = exchange.request;
  if (route === 'bundle') {
    if (method !== 'POST') throw new Refusal(405, 'a bundle is asked for with POST');
    return sendBundle(exchange, (fileId) => openShared(view, fileId), view.meter);
  }
  if (route !== 'files' && route !== 'list' && route !== 'sums') throw new Refusal(404, 'there is no such route');
  if (method !== 'GET' && (method !== 'HEAD' || route !== 'files')) throw new Refusal(405, 'a share is read with GET');
  const fileId = fileIdIn(rest);
  if (route === 'list') return sendListing(exchange, fileId, view);
  const opening = openShared(view, fileId);
  if (opening instanceof Promise) return opening.then((fd) => serveFile(exchange, fileId, fd, view));
  return serveFile(exchange, fileId, opening, view);
}

function checkSelected({ selection }: ShareSettings, fileId: string): void {
  if (selection?.wants(fileId, false) === false) throw notShared();
}

function openShared({ share, resolver }: ShareView, fileId: string): number | Promise<number> {
  checkSelected(share, fileId);
  const plain = resolver ? undefined : plainPathOf(share, fileId);
  return (plain === undefined ? undefined : openDirectly(plain)) ?? findPlace(share, fileId, resolver).then(openPlace);
}

function serveFile(exchange: ServerExchange, fileId: string, fd: number, view: ShareView): Promise<void> | void {
  const { request, response } = exchange;
  const opened = asOpenFile(fd);
  let sending: Promise<void> | void = undefined;
  try {
    const file = pinVersion(opened, request.headers);
    sending =
      request.route === 'files'
        ? sendFile(file, fileId, exchange, view.meter)
        : sendSums(file, new URLSearchParams(request.query), response);
    return sending?.finally(() => fs.closeSync(fd));
  } finally {
    if (!sending) fs.closeSync(fd);
  }
}

async function sendListing({ request, response }: ServerExchange, fileId: string, view: ShareView): Promise<void> {
  checkSelected(view.share, fileId);
  const query = new URLSearchParams(request.query);
  const depth = query.get('depth') ?? '1';
  if (!/^(\d+|all)$/.test(depth)) throw new Refusal(400, '"depth" must be a number or "all"');
  const known = listIn(request.headers.get(CAPABILITIES_HEADER));
  const wishes = {
    depth: depth === 'all' ? Infinity : Number(depth),
    followsLinks: query.get('links') === 'follow',
    withChecksums: query.get('checksum') === 'sha256',
    withHoles: known.includes('holes'),
    withSamples: known.includes('prefix'),
  };
  const capabilities = [...SHARE_CAPABILITIES, ...(view.capabilities ?? [])].join(', ');
  let size = 0;
  for await (const entries of walk(view.share, fileId, wishes, view.resolver)) {
    if (response.status === 0) response.beginLines(`${CAPABILITIES_HEADER}: ${capabilities}\r\n`);
    for (const entry of entries) if (entry.kind === 'file') size += entry.size;
    if (depth === 'all') view.meter?.listed(fileId, size);
    // An empty line shows that the server is still at work.
    response.lines(entries.map(listingLine).join('') || '\n');
    await response.outflow.drained();
  }
  response.endLines(END_OF_LISTING);
}
