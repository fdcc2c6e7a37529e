import { BlockhaulError } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import type { BlockSums, Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import { baseHeaders, formatHeaders, formatRequest } from '../../http/request.js';
import type { Route } from '../../net/route.js';
import type { PeerClient } from '../../peer/client/client.js';
import type { Location } from '../../peer/client/remote.js';
import { CRC_HEADER, OUR_VERSIONS, PROTOCOL_HEADER } from '../../peer/wire/protocol.js';
import { safeName } from '../../store/safe-name.js';
import { blockSumsOf } from './block-sums.js';

const COMMON_HEADERS = `${formatHeaders(baseHeaders('peer'))}${PROTOCOL_HEADER}: ${OUR_VERSIONS}\r\n`;

/** A file at a peer. If it was listed, requests are for that version alone, and the peer checks every block. */
export class PeerEndpoint implements Endpoint {
  readonly route: Route;
  readonly listed: FileEntry | undefined;
  readonly #location: Location;
  readonly #client: PeerClient | undefined;
  #url: URL | undefined;

  constructor(location: Location, listing?: { entry: FileEntry; client: PeerClient }) {
    this.route = location.remote.route;
    this.listed = listing?.entry;
    this.#location = location;
    this.#client = listing?.client;
  }

  /** It never holds a ticket's secret. */
  get url(): URL {
    const { remote, fileId } = this.#location;
    return (this.#url ??= new URL(`peer://${remote.name}/${encodePath(fileId)}`));
  }

  get blockSums(): BlockSums | undefined {
    return this.#client && blockSumsOf(this.#client, { fileId: this.#location.fileId, etag: this.listed!.etag! });
  }

  request(range: ByteRange | undefined): string {
    const etag = this.listed?.etag;
    const headers = etag ? `${COMMON_HEADERS}if-match: ${etag}\r\n` : COMMON_HEADERS;
    return formatRequest(`/files/${encodePath(this.#location.fileId)}`, headers, range);
  }

  onResponse({ content, head }: FileResponse<Head>): void {
    const stated = head.headers.get(CRC_HEADER);
    if (content && stated !== undefined) content.crc32 = parseInt(stated, 16);
  }

  follow(): never {
    throw new BlockhaulError('REFUSED', 'a peer may not redirect');
  }

  nameOf(): string {
    return safeName(this.#location.fileId);
  }
}
