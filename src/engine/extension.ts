import type { Route } from '../http/route.js';
import type { Layout } from '../plan/layout.js';
import type { AskOutcome } from './actors/outcomes.js';
import type { Lease } from './hosts/host.js';

/** Where a URL with a scheme of its own is served over HTTP/1.1. */
export interface Endpoint {
  route: Route;
  /** The request target, such as `/files/a%20b`. */
  target: string;
  headers?: Readonly<Record<string, string>>;
}

/** A probe that was sent before its transfer began. */
export interface HeadStart {
  lease: Lease;
  outcome: Promise<AskOutcome>;
}

export function abandon({ lease }: HeadStart): void {
  void lease.link().close();
  lease.release();
}

/** What batches and peers add to a transfer. Not public. */
export interface TransferExtension {
  /** Takes the place of the first request. It goes with `isLikelyPresent: false`, which asks for the same range. */
  headStart?: HeadStart | undefined;
  /** Asked for each source whose scheme is neither `http:` nor `https:`. */
  locate?: (url: URL) => Endpoint;
  /**
   * Without `out`: turns the safe name that the source offers into a path relative to `dir`.
   * It is called once, after the first answer.
   */
  chooseName?: (offered: string) => string | Promise<string>;
  /** With `chooseName`: whether the file is probably there, so that one byte is asked for first. */
  isLikelyPresent?: boolean;
  /** The size according to a listing. A file known to be small is pipelined where its route allows. */
  listedSize?: number;
  /** The exact time that the finished file gets, and that a present file is compared with, for Last-Modified. */
  modifiedMs?: number;
  /** Permission bits for the finished file. */
  mode?: number;
  /**
   * The CRC-32 of every block according to the source whose answer carried `etag`. It is asked when the last
   * block is in; blocks that differ are fetched again before the merge. Not asked for a file that came in one answer.
   * Undefined is no opinion.
   */
  vouch?: (layout: Layout, etag: string | undefined, signal: AbortSignal) => Promise<Uint32Array | undefined>;
  /** Checks a file that came in one answer against that answer's headers. False fetches it again. */
  vouchSmall?: (body: Uint8Array, headers: ReadonlyMap<string, string>) => boolean;
  /** With `overwrite`: which blocks of the older file at `path` are the same at the source, and can be copied. */
  unchangedBlocks?: (path: string, layout: Layout, etag: string | undefined, signal: AbortSignal) => Promise<number[]>;
}
