import { BlockhaulError } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import type { ConfirmableListing } from '../../engine/receipt.js';
import type { BlockSums, Bundler, Endpoint, ListerOptions } from '../../engine/source.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import { formatRequest } from '../../http/request.js';
import type { Route } from '../../net/route.js';
import type { PeerClient } from '../../peer/client/client.js';
import type { Location } from '../../peer/client/remote.js';
import type { WireFile } from '../../peer/wire/listing.js';
import { CRC_HEADER, OUR_VERSIONS, PREFIX_HEADER, PROTOCOL_HEADER } from '../../peer/wire/protocol.js';
import { safeName } from '../../store/safe-name.js';
import { blockSumsOf } from './block-sums.js';

export const COMMON_HEADERS = `Host: peer\r\n${PROTOCOL_HEADER}: ${OUR_VERSIONS}\r\n`;

/** What a listed file has from its listing. */
interface OfListing extends Pick<ConfirmableListing, 'confirm'> {
  entry: WireFile;
  client: PeerClient;
  compare: ListerOptions['compare'];
  bundler: Bundler | undefined;
}

/** A file at a peer. If it was listed, requests are for that version alone, and the peer checks every block. */
export class PeerEndpoint implements Endpoint {
  readonly route: Route;
  readonly listed: WireFile | undefined;
  readonly bundler: Bundler | undefined;
  readonly hasExactTime = true;
  readonly location: Location;
  readonly #client: PeerClient | undefined;
  readonly #sample: string | undefined;
  readonly #isFresh: boolean;
  readonly #confirm: ConfirmableListing['confirm'];
  #url: URL | undefined;

  constructor(location: Location, listing?: OfListing) {
    this.route = location.remote.route;
    this.listed = listing?.entry;
    this.bundler = listing?.bundler;
    this.location = location;
    this.#client = listing?.client;
    this.#confirm = listing?.confirm;
    // Only a batch compares. A stream cannot take bytes back, so it keeps to a file that nothing has touched.
    this.#sample = listing?.compare && (listing.entry.sample ?? 'none');
    this.#isFresh = listing?.compare === 'content';
  }

  /** It never holds a ticket's secret. */
  get url(): URL {
    return (this.#url ??= new URL(this.href));
  }

  get href(): string {
    const { remote, fileId } = this.location;
    return `peer://${remote.name}/${encodePath(fileId)}`;
  }

  get blockSums(): BlockSums | undefined {
    if (!this.#client) return undefined;
    const { etag, sparse = false } = this.listed!;
    const version = { fileId: this.location.fileId, etag, sample: this.#sample, isFresh: this.#isFresh };
    return blockSumsOf(this.#client, version, sparse);
  }

  request(range: ByteRange | undefined): string {
    const etag = this.listed?.etag;
    let headers = etag ? `${COMMON_HEADERS}if-match: ${etag}\r\n` : COMMON_HEADERS;
    if (this.#sample) headers += `${PREFIX_HEADER}: ${this.#sample}\r\n`;
    return formatRequest(`/files/${encodePath(this.location.fileId)}`, headers, range);
  }

  onResponse({ content, head }: FileResponse<Head>): void {
    const stated = head.headers.get(CRC_HEADER);
    if (content && stated !== undefined) content.crc32 = parseInt(stated, 16);
    // A chmod changes the ETag. Size and date are enough to resume by, since every block is checked at the end.
    if (!content?.lastModified || !this.#sample) return;
    content.etag = undefined;
    content.isDateWeak = false;
  }

  async confirm(signal: AbortSignal): Promise<void> {
    await this.#confirm?.({ files: 1, failed: 0, isPartial: false }, signal);
  }

  follow(): never {
    throw new BlockhaulError('REFUSED', 'a peer may not redirect');
  }

  nameOf(): string {
    return safeName(this.location.fileId);
  }
}
