import fs from 'node:fs';
import type { ServerResponse } from 'node:http';
import { KiB } from '../../common/units.js';
import { END_OF_LISTING, type Entry, listingLine } from '../wire/listing.js';
import { decodePath } from '../../common/paths.js';
import { listIn, OUR_VERSIONS, PROTOCOL_HEADER } from '../wire/protocol.js';
import { Refusal } from '../wire/refusal.js';
import type { ServerExchange } from './http-service.js';
import { write } from './respond.js';
import { sendFile } from './send-file.js';
import { sendSums } from './send-sums.js';
import { findPlace, openFile, type Resolver, type ShareSettings } from './share.js';
import { fileChanged } from './version.js';
import { walk } from './walk.js';

const LISTING_BATCH = { characters: 16 * KiB, ms: 50 };

/** Answers `/list`, `/files` and `/sums`. */
export async function serveShare(exchange: ServerExchange, share: ShareSettings, resolver?: Resolver): Promise<void> {
  const { request, response, route, rest, query } = exchange;
  if (!['list', 'files', 'sums'].includes(route)) throw new Refusal(404, 'there is no such route');
  if (request.method !== 'GET' && (request.method !== 'HEAD' || route !== 'files')) {
    throw new Refusal(405, 'a share is read with GET');
  }
  const fileId = decodePath(rest.replace(/\/$/, ''));
  if (route === 'list') {
    const depth = new URLSearchParams(query).get('depth') ?? '1';
    if (!/^(\d+|all)$/.test(depth)) throw new Refusal(400, '"depth" must be a number or "all"');
    return sendListing(walk(share, fileId, depth === 'all' ? Infinity : Number(depth), resolver), response);
  }
  const file = openFile(await findPlace(share, fileId, resolver));
  try {
    const wanted = listIn(request.headers['if-match'] ?? '*');
    if (!wanted.includes('*') && !wanted.includes(file.etag)) throw fileChanged();
    if (route === 'files') await sendFile(file, request, response);
    else await sendSums(file, new URLSearchParams(query), response);
  } finally {
    fs.closeSync(file.fd);
  }
}

async function sendListing(entries: AsyncIterable<Entry>, response: ServerResponse): Promise<void> {
  response.setHeader('content-type', 'application/jsonl').setHeader(PROTOCOL_HEADER, OUR_VERSIONS);
  let batch = '';
  let sentAt = performance.now();
  for await (const entry of entries) {
    batch += listingLine(entry);
    if (batch.length < LISTING_BATCH.characters && performance.now() - sentAt < LISTING_BATCH.ms) continue;
    await write(response, batch);
    batch = '';
    sentAt = performance.now();
  }
  response.end(batch + END_OF_LISTING);
}
