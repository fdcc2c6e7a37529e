import type { Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import { asStore, type Route } from '../../net/route.js';
import { differ } from '../../plan/version.js';
import { safeName } from '../../store/safe-name.js';
import { stateDigest } from '../state-digest.js';
import { formatHubUrl, type HubAddress } from './address.js';
import { hashIn, type Hub, type HubCall } from './hub.js';

/** What the endpoints of one file share, at the Hub and at its CDN. */
interface HubFile {
  hub: Hub;
  address: HubAddress;
  listed: FileEntry | undefined;
  /** From the Hub's redirect, since the listing of a gated repository may mask it. */
  sha256?: string | undefined;
}

class HubEndpoint implements Endpoint {
  readonly url: URL;
  readonly route: Route;
  readonly listed: FileEntry | undefined;
  readonly #file: HubFile;
  readonly #web: Endpoint;

  constructor(file: HubFile, web: Endpoint, url: URL) {
    this.url = url;
    this.route = asStore(web.route);
    this.listed = file.listed;
    this.#file = file;
    this.#web = web;
  }

  request(range: ByteRange | undefined): unknown {
    return this.#web.request(range);
  }

  onResponse(response: FileResponse<Head>): void | Promise<void> {
    const file = this.#file;
    const { content, head } = response;
    if (this.#web.url.origin === file.hub.origin) file.hub.explain(file.address, response);
    // A mirror may send the request on to the Hub, and the Hub on to its own origin.
    const hash = hashIn(head, this.#web.url.origin === file.hub.origin && !this.listed?.checksum);
    if (hash?.length === 64) file.sha256 ??= hash;
    // A repository may hold pages, and the hash tells them from any other.
    const isVouchedFor = this.listed?.checksum
      ? !differ(content?.size, this.listed.size)
      : content?.size === this.listed?.size;
    if (content && isVouchedFor) content.isPage = false;
    if (file.sha256) stateDigest(response, { algorithm: 'sha256', hex: file.sha256, statedIn: 'X-Linked-ETag' });
    return this.#web.onResponse(response);
  }

  follow(response: FileResponse): Endpoint {
    const next = this.#web.follow(response);
    return new HubEndpoint(this.#file, next, next.url);
  }

  nameOf(): string {
    return safeName(this.#file.address.path);
  }
}

/** The file that the address names, at its revision. */
export function hubEndpoint(hub: Hub, { address, headers }: HubCall, listed?: FileEntry): Endpoint {
  return new HubEndpoint(
    { hub, address, listed },
    hub.locate(hub.urlOf(address), headers),
    new URL(formatHubUrl(address)),
  );
}
