// Whether a first answer is the file. Nothing is known of the file yet, so an error page with status 200 could pass for it.
import { KiB } from '../../common/units.js';
import { nameInUrl } from '../../common/url.js';
import { compare, hasValidator, sharesValidator, type Version } from '../../plan/version.js';
import type { FirstResponse } from './reply.js';

export const LONGEST_NOTICE_BYTES = 64 * KiB;
const A_PAGE = 'a web page instead of the file';
const PAGE_NAME = /\.[sx]?html?$/i;
/** Ends in an extension that is not that of a page or of a script that makes one. */
const FILE_NAME = /\.(?!(?:[sxp]?html?|php|aspx?|jsp|cgi|cfm|do|action|pl|py)$)(?=\d*[a-z])[a-z\d]{1,10}$/i;

export interface Suspicion {
  /** What the server sent instead. */
  what: string;
  /** A firm suspicion is an error. Any other ends if the same answer keeps coming. */
  isFirm: boolean;
}

export const PART_OF_FILE: Suspicion = { what: 'only a part of the file', isFirm: true };

/** A page that was made up on the spot, where the URL names another kind of file. */
export function suspectPage({ mirror, content, length, bytes }: FirstResponse): Suspicion | undefined {
  if (length === undefined || content.isRange || !content.isPage || content.isAttachment) return undefined;
  if (content.lastModified !== undefined || !FILE_NAME.test(nameInUrl(mirror.url))) return undefined;
  return /^\s*</.test(new TextDecoder().decode(bytes?.subarray(0, KiB))) ? { what: A_PAGE, isFirm: false } : undefined;
}

/** `known` is the version of which blocks are here, or were until the file had to start again. */
export function suspectAgainst(known: Version, first: FirstResponse, wasRanged: boolean): Suspicion | undefined {
  const { mirror, content, length } = first;
  const hasLostValidators = hasValidator(known) && !hasValidator(content);
  const hasShrunk = length !== undefined && length < (known.size ?? Infinity);
  if (content.isPage && (hasLostValidators || (hasShrunk && !PAGE_NAME.test(nameInUrl(mirror.url))))) {
    return { what: A_PAGE, isFirm: true };
  }
  if (content.isRange) return undefined;
  if (hasShrunk && sizeByValidators(known, first)) return PART_OF_FILE;
  if (hasShrunk && length <= LONGEST_NOTICE_BYTES) {
    return { what: 'something other than the file', isFirm: hasLostValidators };
  }
  return wasRanged ? { what: 'no range', isFirm: false } : undefined;
}

/** For a response that states no size: the one that its source has stated before, unless the file has changed since. */
export function sizeToldEarlier({ mirror: { sized }, content }: FirstResponse): number | undefined {
  if (!sized || content.size !== undefined || content.isRange || sized.encoding !== content.encoding) return undefined;
  return compare(sized, content) === 'changed' ? undefined : sized.size;
}

/** The same by its listing. */
export function sizeListedFor({ mirror, content }: FirstResponse): number | undefined {
  return content.size === undefined && !content.isRange && !mirror.range ? mirror.hop.endpoint.listed?.size : undefined;
}

/** The size of a body that only the close of its connection ends, and that would look whole if it were cut. */
export function sizeByValidators(known: Version, { content }: FirstResponse): number | undefined {
  const isSame = sharesValidator(known, content) && compare(known, content) === 'same';
  return isSame && known.encoding === content.encoding && content.isUnframed ? known.size : undefined;
}
