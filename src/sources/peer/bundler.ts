import type { Bundler } from '../../engine/source.js';
import type { FileResponse } from '../../engine/transport.js';
import type { Head } from '../../http/head.js';
import type { Location } from '../../peer/client/remote.js';
import { LEFT_OUT_HEADER, MOST_BUNDLED, wantedLine } from '../../peer/wire/bundle.js';
import { listIn } from '../../peer/wire/protocol.js';
import { COMMON_HEADERS, PeerEndpoint } from './endpoint.js';

/** Some files below a folder, each in the version that was listed. */
class BundleEndpoint extends PeerEndpoint {
  readonly #body: string;

  constructor(folder: Location, files: readonly PeerEndpoint[]) {
    super(folder);
    this.#body = files.map(({ location: { fileId }, listed }) => wantedLine({ fileId, etag: listed!.etag })).join('');
  }

  override request(): string {
    return `POST /bundle HTTP/1.1\r\n${COMMON_HEADERS}content-length: ${this.#body.length}\r\n\r\n${this.#body}`;
  }
}

export function bundlerOf(folder: Location): Bundler {
  return {
    mostFiles: MOST_BUNDLED.files,
    mostBytes: MOST_BUNDLED.bytes,
    locate: (files) => new BundleEndpoint(folder, files as readonly PeerEndpoint[]),
    leftOutOf: ({ head }: FileResponse<Head>) => listIn(head.headers.get(LEFT_OUT_HEADER)).map(Number),
  };
}
