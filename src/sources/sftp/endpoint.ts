import { BlockhaulError } from '../../common/errors.js';
import type { Endpoint, FileEntry } from '../../engine/source.js';
import type { ByteRange, FileResponse } from '../../engine/transport.js';
import type { Route } from '../../net/route.js';
import type { SftpHead, SftpRequest } from '../../sftp/messages.js';
import { nameFromUrl, safeName } from '../../store/safe-name.js';
import type { Account } from './account.js';
import { formatSftpUrl, withWildcardAdvice } from './address.js';

export const lastName = (path: string): string => path.slice(path.lastIndexOf('/') + 1);

/** One file. If it was listed, every request is for that size and time alone. */
export class SftpEndpoint implements Endpoint {
  readonly route: Route;
  readonly listed: FileEntry | undefined;
  readonly #account: Account;
  readonly #path: string;
  readonly #mirrorOf: URL | undefined;
  #url: URL | undefined;

  constructor(
    account: Account,
    path: string,
    { listed, mirrorOf }: { listed?: FileEntry; mirrorOf?: URL | undefined },
  ) {
    this.route = account.route;
    this.listed = listed;
    this.#account = account;
    this.#path = path;
    this.#mirrorOf = mirrorOf;
  }

  get url(): URL {
    return (this.#url ??= new URL(formatSftpUrl(this.#account, this.#path)));
  }

  request(range: ByteRange | undefined): SftpRequest {
    this.#account.checkLogin();
    return { path: this.#path || '.', range, size: this.listed?.size, modifiedMs: this.listed?.modifiedMs };
  }

  onResponse(response: FileResponse<SftpHead>): void {
    this.#account.noteResponse(response);
    const { verdict } = response;
    if (verdict && !this.listed) verdict.failure = withWildcardAdvice(verdict.failure, this.#account, this.#path);
  }

  follow(): Endpoint {
    throw new BlockhaulError('INTERNAL', 'SFTP has no redirects');
  }

  nameOf(): string {
    return this.#mirrorOf ? nameFromUrl(this.#mirrorOf) : safeName(lastName(this.#path));
  }
}
