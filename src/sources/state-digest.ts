import type { FileResponse } from '../engine/transport.js';
import type { Head } from '../http/head.js';
import { contentOf } from '../http/response.js';
import type { StatedDigest } from '../plan/version.js';

/** Has a file verified by a digest that only its source can read, unless the user has asked for just a part of it. */
export function stateDigest({ content, head }: FileResponse<Head>, digest: StatedDigest | undefined): void {
  if (content && digest && content.size === contentOf(head)?.size) content.digest = digest;
}
