// What a web server sends with status 200 that is not what the user wanted.
import path from 'node:path';
import { BlockhaulError } from '../../common/errors.js';
import { maskUrl } from '../../common/text.js';
import { KiB } from '../../common/units.js';
import { nameInUrl } from '../../common/url.js';
import type { Content } from '../../plan/version.js';
import { looksLikeIndex } from '../folder/name.js';

export const PAGE_NAME = /\.([sxp]?html?|mht(ml)?)$/i;
export const PACKED_NAME = /\.(t?gz|svgz|br|zst|z)$/i;
/** Formats that are never a web page. Names of pages end in all sorts of things, such as Node.js. */
export const DATA_NAME = new RegExp(
  `\\.(${'zip 7z rar tar t?gz bz2 xz zst lz4 iso img dmg exe msi deb rpm apk jar whl bin pdf epub docx? xlsx? pptx? csv tsv jsonl parquet arrow h5 hdf5? nc npy npz pkl pt pth ckpt safetensors gguf onnx bam vcf fastq fits tiff? png jpe?g gif webp mp[34] m4a mkv mov avi webm wav flac sqlite'.replaceAll(' ', '|')})$`,
  'i',
);
export const DOCUMENT = /^\s*(?:<\?xml[^>]*>\s*|<!--(?:(?!-->)[^])*-->\s*){0,8}<(?:!doctype\s+html|html|head|title)\b/i;
const SIGN_IN_URL =
  /(?:^|[/._-])(?:log-?[io]n|sign[_-]?in|sso|oauth2?|saml2?|idp|auth(?:orize)?|servicelogin)(?:$|[/._-])/i;
const SIGN_IN_TITLE = /<title[^>]*>[^<]{0,200}\b(?:(?:sign|log)[ -]?(?:in|on)|single sign|authentication required)\b/i;
export const SIGN_IN_FORM = /<input[^>]{1,300}type\s*=\s*["']?password/i;
const CHALLENGE =
  /<title[^>]*>[^<]{0,80}(?:just a moment|attention required|checking your browser|not a (?:ro)?bot|are you (?:a )?(?:human|robot)|captcha|human verification|ddos-guard|virus scan warning)|cf[_-]chl|_Incapsula_Resource|anubis_challenge|awswaf/i;
/** Words of a site that is down, and those that real pages have too. */
const OUTAGE_WORDS = /\b(?:maintenance|unavailable|back (?:soon|shortly)|right back|temporarily|try again later)\b/i;
const REFUSAL_WORDS =
  /\b(?:offline|error|not found|forbidden|denied|unauthori[sz]ed|too many requests|suspended|expired|(?:sign|log)[ -]?(?:in|on)|[45]0[0-4])\b/i;
const HEADING = /<(?:title|h[12])\b[^<>]*>([^<]*)/gi;
export const SHORT_NOTICE_BYTES = KiB;
/** Also with a language after it, and the names of scripts. */
const MAY_NAME_PAGE = /\.(?:[sxp]?html?|mht(?:ml)?|php\d?|aspx?|jsp|cgi|cfm|pl|py)(?:\.|$)/i;
const LFS_POINTER = 'version https://git-lfs.github.com/spec/';
const LONGEST_POINTER_BYTES = 1024;

export interface Body {
  /** The URL that the user gave, and the one that answered. */
  named: URL;
  final: URL;
  content: Content;
  beginning: Uint8Array | undefined;
  /** The path that the user chose, if any. */
  name: string | undefined;
  /** A folder's listing has named it, so it should be a stored file. Its size, if that was listed too. */
  listedAs?: { size?: number } | undefined;
}

const textOf = (bytes: Uint8Array): string => new TextDecoder().decode(bytes.subarray(0, 64 * KiB));
export const isSignInUrl = ({ hostname, pathname }: URL): boolean => SIGN_IN_URL.test(hostname + pathname);

/** The server says that this is a file, or its listing has given this very size. */
export const isVouchedFor = ({ content, listedAs }: Body): boolean =>
  content.isAttachment || (listedAs?.size !== undefined && listedAs.size === content.size);

export const isMarkup = (text: string): boolean => text.trimStart().startsWith('<');

/** A long page may speak of anything, so only its headings count. */
export function readsAsNotice(text: string, orRefusal = false): boolean {
  const parts =
    text.length <= SHORT_NOTICE_BYTES
      ? [text.replace(/<[^<>]*>/g, ' ')]
      : Array.from(text.matchAll(HEADING), ([, words]) => words!);
  return parts.some((words) => OUTAGE_WORDS.test(words) || (orRefusal && REFUSAL_WORDS.test(words)));
}

/** It takes two of three signs. Saved as a renamed file, such a page would let `--delete` remove the old one. */
function standsInForListed({ named, final, content }: Body, text: string): boolean {
  const name = nameInUrl(named);
  const isNamedOtherwise =
    (name.includes('.') && !MAY_NAME_PAGE.test(name)) || (name !== '' && looksLikeIndex(final, text));
  return (
    isMarkup(text) &&
    [content.lastModified === undefined, isNamedOtherwise, readsAsNotice(text)].filter(Boolean).length >= 2
  );
}

function kindOfPage({ named, final, name }: Body, text: string): string | undefined {
  const wanted = name === undefined ? nameInUrl(named) : path.basename(name);
  const isData = DATA_NAME.test(wanted) || (!PAGE_NAME.test(wanted) && DATA_NAME.test(nameInUrl(named)));
  // Naming the file as a page is the way to get any page.
  if (!isMarkup(text) || (name !== undefined && PAGE_NAME.test(wanted) && !PAGE_NAME.test(nameInUrl(named))))
    return undefined;
  if (CHALLENGE.test(text) && (isData || text.length < 32 * KiB)) return 'a check for bots';
  const hasForm = SIGN_IN_FORM.test(text);
  const wasSentToSignIn =
    final.href !== named.href && !isSignInUrl(named) && (isSignInUrl(final) || SIGN_IN_TITLE.test(text));
  const isSignIn = isData
    ? hasForm || SIGN_IN_TITLE.test(text)
    : hasForm && SIGN_IN_TITLE.test(text) && !isSignInUrl(named) && !PAGE_NAME.test(wanted);
  if (wasSentToSignIn || isSignIn) return 'a sign-in page';
  return isData && DOCUMENT.test(text) ? 'a web page' : undefined;
}

/** Throws for a page in place of the file, and returns a warning for what is saved but may surprise. */
export function inspectBody(body: Body): string | undefined {
  const { content, beginning, named, name } = body;
  if (content.encoding && !PACKED_NAME.test(name ?? named.pathname)) {
    return `${maskUrl(named)} came compressed with ${content.encoding.slice(0, 20)}, which was not asked for. It is saved as sent.`;
  }
  if (!beginning || (!content.isPage && beginning.length > LONGEST_POINTER_BYTES)) return undefined;
  if (!content.isPage) {
    if (beginning[0] !== LFS_POINTER.charCodeAt(0) || !textOf(beginning).startsWith(LFS_POINTER)) return undefined;
    return `${maskUrl(named)} is a Git LFS pointer, not the file that it stands for. Use the site's download link.`;
  }
  const kind = content.isAttachment ? undefined : kindOfPage(body, textOf(beginning));
  if (!kind && body.listedAs && !isVouchedFor(body) && standsInForListed(body, textOf(beginning)))
    throw new BlockhaulError(
      'REFUSED',
      'the server sent a web page in place of the file. Try again later, or leave it out with --exclude',
    );
  if (!kind) {
    if (!looksLikeIndex(body.final, beginning)) return undefined;
    return `${maskUrl(named)} is the index of a folder. Add -r to fetch the files in it.`;
  }
  const advice =
    'Give credentials (-u, -H), or the cookies of a browser that gets the file (--cookies). To save the page itself, add -o page.html';
  throw new BlockhaulError('REFUSED', `the server sent ${kind} in place of the file. ${advice}`);
}
