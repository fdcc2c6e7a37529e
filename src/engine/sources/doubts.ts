// Whether a first answer is the file. Nothing is known of the file yet, so an error page with status 200 could pass for it.
import { KiB } from '../../common/units.js';
import { compare, hasValidator, isHtml, sharesValidator, type Identity } from '../../http/content.js';
import { nameInUrl } from '../../http/file-name.js';
import { framingOf } from '../../http/head.js';
import type { Opening } from './probe.js';

export const LONGEST_NOTICE_BYTES = 64 * KiB;
const A_PAGE = 'a web page instead of the file';
const PAGE_NAME = /\.[sx]?html?$/i;
/** Ends in an extension that is not that of a page or of a script that makes one. */
const FILE_NAME = /\.(?!(?:[sxp]?html?|php|aspx?|jsp|cgi|cfm|do|action|pl|py)$)(?=\d*[a-z])[a-z\d]{1,10}$/i;

export interface Doubt {
  /** What the server sent instead. */
  what: string;
  /** A firm doubt is an error. Any other ends if the same answer keeps coming. */
  isFirm: boolean;
}

/** A page that was made up on the spot, where the URL names another kind of file. */
export function doubtAboutPage({ source, head, content, whole }: Opening): Doubt | undefined {
  if (!whole || content.isRange || !isHtml(head) || head.headers.has('content-disposition')) return undefined;
  if (content.lastModified !== undefined || !FILE_NAME.test(nameInUrl(source.url))) return undefined;
  return /^\s*</.test(new TextDecoder().decode(whole.subarray(0, KiB))) ? { what: A_PAGE, isFirm: false } : undefined;
}

/** `known` is the version of which blocks are here, or were until the file had to start again. */
export function doubtAgainst(known: Identity, opening: Opening, wasRanged: boolean): Doubt | undefined {
  const { source, head, content, whole } = opening;
  const hasLostValidators = hasValidator(known) && !hasValidator(content);
  const hasShrunk = whole !== undefined && whole.length < (known.size ?? Infinity);
  if (isHtml(head) && (hasLostValidators || (hasShrunk && !PAGE_NAME.test(nameInUrl(source.url))))) {
    return { what: A_PAGE, isFirm: true };
  }
  if (content.isRange) return undefined;
  if (hasShrunk && sizeByValidators(known, opening)) return { what: 'only a part of the file', isFirm: true };
  if (hasShrunk && whole.length <= LONGEST_NOTICE_BYTES) {
    return { what: 'something other than the file', isFirm: hasLostValidators };
  }
  return wasRanged ? { what: 'no range', isFirm: false } : undefined;
}

/** The size of a body that only the close of its connection ends, and that would look whole if it were cut. */
export function sizeByValidators(known: Identity, { head, content }: Opening): number | undefined {
  const isSame = sharesValidator(known, content) && compare(known, content) === 'same';
  return isSame && known.encoding === content.encoding && framingOf(head) === 'close' ? known.size : undefined;
}
