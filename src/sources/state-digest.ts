import type { FileResponse } from '../engine/transport.js';
import type { Head } from '../http/head.js';
import { contentOf } from '../http/response.js';
import type { StatedDigest } from '../plan/version.js';

/** False if the user has asked for just a part of the file. */
export function isOfWholeFile({ content, head }: FileResponse<Head>): boolean {
  return content !== undefined && content.size === contentOf(head)?.size;
}

/** Has a file verified by a digest that only its source can read. */
export function stateDigest(response: FileResponse<Head>, digest: StatedDigest | undefined): void {
  if (digest && isOfWholeFile(response)) response.content!.digest = digest;
}
