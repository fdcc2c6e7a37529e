// What knows one kind of URL. docs/architecture.md has the recipe for a new one.
import type { ParsedUrl } from '../common/url.js';
import type { Route } from '../net/route.js';
import type { Layout } from '../plan/layout.js';
import type { Checksum } from '../store/checksum.js';
import type { HeaderFunction, HeaderValues, SourceOptions } from './options.js';
import type { ByteRange, FileResponse } from './transport.js';

export interface Source {
  /** Where the requests for a file go. It sends none itself. */
  locate(url: string, options: LocateOptions): Endpoint | Promise<Endpoint>;
  /** For a source whose URLs may name folders. */
  readonly lister?: Lister;
  /** Throws what would fail every file with these headers. */
  check?(headers: LocateOptions['headers']): void;
  close?(): void;
}

export interface LocateOptions {
  /** The user's headers. */
  headers: HeaderValues | HeaderFunction | undefined;
  /** The file's own URL, where `url` is a mirror's. */
  mirrorOf: URL | undefined;
  renewUrl?: SourceOptions['renewUrl'];
  versionId?: string | undefined;
  /** What a folder's listing has said of it. */
  listedAs?: FileEntry | undefined;
  /** The URL, if the caller has parsed it already. */
  parsed?: ParsedUrl | undefined;
}

/** One place that serves one file. A redirect leads to another. */
export interface Endpoint {
  /** For messages and the block map. */
  readonly url: URL;
  /** The same without a login, from an endpoint that parses its URL only when it is asked for. */
  readonly href?: string;
  readonly route: Route;
  /** What a listing said of the file. Requests are then tied to that version. */
  readonly listed?: FileEntry | undefined;
  /** Its time is that of a file system, and so fine that every write changes it. */
  readonly hasExactTime?: boolean;
  readonly blockSums?: BlockSums | undefined;
  /** For a listed file that can come in one response with others that have the same bundler. */
  readonly bundler?: Bundler | undefined;
  /** Plain data for the route's transport, authenticated afresh. `method` is for web listings. */
  request(range: ByteRange | undefined, method?: string): unknown;
  /** Sees every response before the engine does, and may add to it. */
  onResponse(response: FileResponse): void | Promise<void>;
  /** Looks at how a body begins, which will be saved as `name` if that is given. Throws if it is not the file, and may return a warning. */
  inspect?(response: FileResponse, beginning: Uint8Array | undefined, name: string | undefined): string | undefined;
  /** Rejects with a clause if the body is a notice of the server's, which must not replace the `older` file or folder. */
  checkReplacement?(response: FileResponse, beginning: Uint8Array | undefined, older: string): Promise<void>;
  /** Hears that a transfer by itself has brought the whole file. It never rejects. */
  confirm?(signal: AbortSignal): Promise<void>;
  /** Where a `redirect` verdict leads. Throws if that is nowhere. */
  follow(response: FileResponse): Endpoint;
  /** A safe name for the file: by its URL, or as the response suggests. */
  nameOf(response?: FileResponse): string;
}

/** Asks for many small files at once. The body holds them back to back and of their listed sizes. It has a CRC. */
export interface Bundler {
  /** Of all files of one bundle together. */
  readonly mostFiles: number;
  readonly mostBytes: number;
  locate(files: readonly Endpoint[]): Endpoint;
  /** The indexes of the files that the body lacks. */
  leftOutOf(response: FileResponse): number[];
}

/** What a source knows of a file's blocks. Errors are retried like those of any request. */
export interface BlockSums {
  /** The CRC-32 of every block. Those that arrived with another are fetched again. */
  crcs(layout: Layout, signal: AbortSignal): Promise<Uint32Array>;
  /** The blocks that an older copy of the file has right, and that need not be fetched. */
  unchangedIn(older: string, layout: Layout, signal: AbortSignal): Promise<number[]>;
  /** For a sparse file: the blocks that hold only zeros. They are neither fetched nor written. */
  holes?(layout: Layout, signal: AbortSignal): Promise<number[]>;
}

/** `path` is relative to what was listed, with `/` between names, and empty for that itself. */
export type ListedEntry =
  | FileEntry
  | { kind: 'folder'; path: string; mode?: number; modifiedMs?: number }
  | { kind: 'link'; path: string; target: string; modifiedMs: number }
  /** Something that is there and cannot be had. */
  | { kind: 'error'; path: string; message: string };

export interface FileEntry {
  kind: 'file';
  path: string;
  /** Only where it is exact. */
  size?: number;
  mode?: number;
  modifiedMs?: number;
  /** Where the source has a finer time than this one: the step that it is rounded down to. */
  timeStepMs?: number;
  etag?: string;
  /** The file is verified by it, unless the user gives one. */
  checksum?: Checksum;
}

export interface ListerOptions {
  headers?: HeaderValues | HeaderFunction | undefined;
  versionId?: string | undefined;
  /** The user has said that URLs name folders. */
  recursive?: boolean | undefined;
  /** `content`: list each file with its checksum, read afresh. */
  compare?: 'time' | 'content' | undefined;
  /** `follow`: list what links lead to, in their place. */
  links?: 'safe' | 'keep' | 'follow' | undefined;
  /** With either, `completenessOf` may be asked. */
  delete?: boolean | undefined;
  overwrite?: boolean | undefined;
}

export interface Lister {
  /** The name that the URL's file or folder is saved under. Empty for a root, whose content is saved as it is. */
  nameOf(url: string): string;
  /** Whether this URL is to be listed, rather than fetched as it is. Default true. */
  appliesTo?(url: string, options: ListerOptions): boolean;
  open(url: string, options: ListerOptions): Promise<Listing>;
}

/** Whether there is evidence that a folder has nothing but what was listed. Without that, nothing in it is deleted. */
export type Completeness =
  | {
      isComplete: true;
      /** For a name that the listing would not have shown, or did in a way that is not followed: why, as a clause. */
      mayHide?: (name: string) => string | undefined;
      /** The same for any other name that is about to go, where the source can be asked. It rejects only for `signal`. */
      stillHas?: (name: string, isFolder: boolean, signal: AbortSignal) => Promise<string | undefined>;
    }
  | { isComplete: false; /** A clause. */ why: string };

export const COMPLETE: Completeness = { isComplete: true };
export const incomplete = (why: string): Completeness => ({ isComplete: false, why });

/** A file or folder at its source. Paths are those of its entries, and are not to be trusted. */
export interface Listing {
  /** As `hasExactTime` of its endpoints. */
  readonly hasExactTimes?: boolean;
  /** How many of its levels lie above the folders that links must stay in. Default 0. */
  readonly outerLevels?: number;
  /** The thing itself, then what is in it, each folder before its content. It retries by itself. */
  entries(depth: number, signal: AbortSignal): AsyncIterable<ListedEntry[]>;
  /** Asked once `entries` has reached its end. For a folder that was not listed, the one above it answers. */
  completenessOf(folder: string): Completeness;
  /** One entry as it is now, in one attempt. */
  stat(path: string, signal: AbortSignal): Promise<ListedEntry>;
  /** Fit for messages. */
  labelOf(path: string): string;
  /** Fit for a job of its own. */
  urlOf(path: string): string;
  /** The endpoint outlives `close`. */
  locate(entry: FileEntry): Endpoint;
  close(): void;
}

/** A URL, or where its source has located it. */
export type Locator = string | Endpoint | Promise<Endpoint>;
