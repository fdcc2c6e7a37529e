import type { LookupFunction } from 'node:net';
import type { ConnectionLimits } from '../common/connection-limits.js';
import type { BlockhaulError } from '../common/errors.js';
import type { TlsSettings } from '../net/route.js';
import type { Pieces } from '../store/checksum.js';

export type HeaderValues = Readonly<Record<string, string>>;

/** A `Headers`, a `Map` or a list of pairs will do too. */
export type HeaderList = HeaderValues | Iterable<readonly [string, string]>;
/** Asked before every request to the origin of the URL or of a mirror, so it can renew a token. */
export type HeaderFunction = (url: URL) => HeaderValues | Promise<HeaderValues>;

export interface Progress {
  /** Bytes of the file that are here, those of earlier runs included. */
  bytes: number;
  /** Undefined until the source has told it. */
  size: number | undefined;
  bytesPerSecond: number;
  secondsLeft: number | undefined;
  /** Connections that are fetching this file. */
  connections: number;
}

/** One line of a trace. Secrets are masked already. */
export interface TraceEntry {
  /** Milliseconds since 1970. */
  time: number;
  /** `request`, `answer`, `decision`, and others that later releases may add. */
  kind: string;
  [detail: string]: unknown;
}

export interface EngineOptions {
  /** The most connections at once to one host, over all transfers. Default: 16, and up to 128 for S3 and Hugging Face. */
  connections?: number;
  /** The most threads for block workers; 0 keeps all work on the calling thread. Default: the cores, at most 16. */
  threads?: number;
  /** Bytes a second over all transfers. Default: no limit. */
  limitRate?: number;
  /** Failed attempts to allow since the last progress. Default: 8, and an outage of a host that has answered is
   * waited out for five minutes.
   */
  retries?: number;
  /** How long a connection may stay silent, in milliseconds. Default: 30,000, and 135,000 until a response begins. */
  timeoutMs?: number;
  /** Certificates in PEM form to trust instead of the built-in and the system's ones: roots, intermediates or leaves. */
  ca?: string | Buffer | readonly (string | Buffer)[];
  /** A client certificate and its key, in PEM form. `cert` may hold both. */
  cert?: string | Buffer;
  key?: string | Buffer;
  /** Accept any certificate of a server, and old versions of TLS. Peers are checked all the same. Default false. */
  insecure?: boolean;
  /** For Basic or Digest authentication, as `USER:PASSWORD`. It goes to the origin of each URL, not to mirrors. */
  auth?: string;
  /** Never use HTTP/2. Default false. */
  http1Only?: boolean;
  /** Replaces `dns.lookup` for web servers. Their connections then stay on the calling thread. */
  lookup?: LookupFunction;
  /**
   * An `http:`, `https:`, `socks5:` or `socks5h:` proxy, or `false` for none.
   * Default: `http_proxy`, `https_proxy` and `all_proxy` from the environment. `no_proxy` holds either way.
   */
  proxy?: string | false;
  /** A cookie file in Netscape format. It is read, never written. */
  cookieFile?: string;
  /** A netrc file with passwords, or `false` for none. Default: `$NETRC`, else `~/.netrc`, if it exists. */
  netrcFile?: string | false;
  /** Send requests to S3 without a signature, as public buckets take them. Default false. */
  noSignRequest?: boolean;
  /** The AWS profile. It wins over keys in the environment. Default: `AWS_PROFILE`, else `default`. */
  profile?: string;
  /** The region of S3 buckets. Default: from the environment or the profile, else `us-east-1`. */
  region?: string;
  /** The URL of an S3 store other than AWS. Default: from the environment or the profile. */
  endpointUrl?: string;
  /** Agree to pay for requests to a Requester Pays bucket. Default false. */
  requestPayer?: boolean;
  /** Do not take an S3 object's ETag for its MD5, as with a store whose ETags only look like one. Default false. */
  noEtagCheck?: boolean;
  /** Receives every request, answer and decision. */
  onTrace?: (entry: TraceEntry) => void;
  /** @internal Files that the caller reads or writes meanwhile. They are never replaced or deleted. */
  usedFiles?: readonly (string | undefined)[];
}

/** What downloads and streams have in common. */
export interface SourceOptions {
  /** Other URLs of the same file. */
  mirrors?: readonly string[];
  /** Extra request headers. Fixed values go to the origin of the URL alone; a function is asked for mirrors too. */
  headers?: HeaderValues | HeaderFunction;
  /** `sha256=HEX`, or `sha512`, `sha384`, `sha1` or `md5`. */
  checksum?: string;
  /** For an `s3://` URL: that version of the object. */
  versionId?: string;
  /** Stops the transfer. What has arrived is kept for a later run. */
  signal?: AbortSignal;
  /** Only these bytes of the file, both ends included. Without `end`, all that follow. */
  range?: { start?: number; end?: number };
  /** Bytes a second for this transfer alone. The engine's limit holds too. */
  limitRate?: number;
  /** A transfer with a higher one gets a host's connections first. Default 0. */
  priority?: number;
  /** Called when a web URL is refused as an expired one would be. It gives a fresh URL of the same file. */
  renewUrl?: (expired: URL) => string | URL | Promise<string | URL>;
  /** Hears what the `warning` event says. */
  onWarning?: (message: string) => void;
  /** Called up to ten times a second. */
  onProgress?: (progress: Progress) => void;
  /** Called when every attempt is spent. Return true for a fresh set of attempts. */
  onRetriesSpent?: (error: BlockhaulError) => boolean | Promise<boolean>;
}

export interface DownloadOptions extends SourceOptions {
  /** The folder to save in, made if need be. Default: the working folder. */
  dir?: string;
  /** The file's path, relative to `dir` or absolute. Default: a safe name from Content-Disposition or the URL. */
  out?: string;
  /** Replace a different file of the same name, once the new one is whole. Default false. */
  overwrite?: boolean;
  /** Move whatever is replaced or deleted into this folder, under the path that it had in `dir`. */
  backupDir?: string | undefined;
  /** Take a file that has the final name for done, without asking the source or reading it. Default false. */
  skipExisting?: boolean;
  /** Make the finished file survive a power cut. Default false. */
  fsync?: boolean;
  /** Bytes in a block. Default 1 MiB, or more where a file would pass 65,536 blocks. */
  blockSize?: number;
  /** Cut the file into this many blocks, instead of giving `blockSize`. */
  blocks?: number;
  /** Keep the blocks as separate files, spread over these folders, and join them at the end. */
  partsDirs?: readonly string[];
  /** @internal A piece that differs is fetched again, from another mirror if there is one. */
  pieces?: Pieces | undefined;
  /** @internal A source that states another size is passed over. */
  exactSize?: number | undefined;
  /** @internal */
  connectionLimits?: ConnectionLimits | undefined;
}

export interface StreamOptions extends SourceOptions {
  /** How many bytes may be fetched ahead of the reader. Default 64 MiB. */
  window?: number;
}

export interface DownloadResult {
  /** The absolute path of the finished file. */
  path: string;
  size: number;
  /** True if a file that matches the source was there already. */
  skipped: boolean;
  /** Bytes that an earlier run or an older copy supplied. */
  resumedBytes: number;
  /** What its bytes were checked against, such as `sha256` or `Repr-Digest sha256`; and that digest, as `sha256=HEX`. */
  verifiedBy?: string | undefined;
  digest?: string | undefined;
  /** As the source gave them, if it was asked. `finalUrl` is where the redirects ended, without any password. */
  etag?: string | undefined;
  contentType?: string | undefined;
  finalUrl?: string | undefined;
}

/** What a source says of a file. */
export interface FileStat {
  /** The safe name that a download would get. */
  name: string;
  size: number | undefined;
  modifiedMs: number | undefined;
  etag: string | undefined;
  contentType: string | undefined;
  /** Where the redirects ended, without any password. */
  finalUrl: string;
  /** As `sha256=HEX`, if the source states one. */
  digest: string | undefined;
  /** Whether it can be fetched in parallel, and resumed. */
  acceptsRanges: boolean;
}

export function tlsSettingsOf(options: Pick<EngineOptions, 'ca' | 'cert' | 'key' | 'insecure'>): TlsSettings {
  const [ca, cert, key = cert] = [options.ca, options.cert, options.key].map((pem) => pem && [pem].flat().join('\n'));
  return { ca, cert, key, insecure: options.insecure };
}
