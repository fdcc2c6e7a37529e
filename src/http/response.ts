import { parseDate } from '../common/dates.js';
import { isWorthRetrying, type ErrorCode, type Failure } from '../common/errors.js';
import type { FileResponse, Verdict } from '../engine/transport.js';
import { SETTLED_MS, type Content } from '../plan/version.js';
import { digestIn } from './digests.js';
import { framingOf, header, retryAfterMs, type Head } from './head.js';

// Lenient about case, spaces, an equals sign, a missing unit or size, and a mark at the end.
const CONTENT_RANGE = /^(?:bytes?)?[\s=:]*(?:(\d+)\s*-\s*(\d+)|\*)(?:\s*\/\s*(?:(\d+)|\*)?)?\s*[;,]?$/i;

export function parseContentRange(
  text: string | undefined,
): { start: number | undefined; end: number | undefined; size: number | undefined } | undefined {
  const match = CONTENT_RANGE.exec(text?.replace(/\s\s+/g, ' ') ?? '');
  if (!match) return undefined;
  const size = match[3] === undefined ? undefined : Number(match[3]);
  if (match[1] === undefined) return { start: undefined, end: undefined, size };
  const start = Number(match[1]);
  // Some servers repeat the end that was asked for, though the file is shorter.
  const end = Math.min(Number(match[2]) + 1, size ?? Infinity);
  return start < end ? { start, end, size } : undefined;
}

/** Undefined if the answer is no success, or contradicts itself. */
export function contentOf(head: Head): Content | undefined {
  const { status } = head;
  if (status !== 200 && status !== 203 && status !== 206) return undefined;
  const framing = framingOf(head);
  const length = typeof framing === 'number' ? framing : undefined;
  const coding = header(head, 'content-encoding')?.toLowerCase();
  const type = header(head, 'content-type');
  const content: Content = {
    size: length,
    etag: header(head, 'etag') || undefined,
    lastModified: header(head, 'last-modified') || undefined,
    encoding: coding && coding !== 'identity' ? coding : undefined,
    isRange: false,
    start: 0,
    end: length,
    acceptsRanges: header(head, 'accept-ranges')?.toLowerCase() === 'bytes',
    isPage: type !== undefined && /^(text\/html|application\/xhtml)/i.test(type),
    isAttachment: head.headers.has('content-disposition'),
    isUnframed: framing === 'close' && !head.isHttp2,
    crc32: undefined,
    digest: undefined,
    type,
    isDateWeak: false,
  };
  const written = head.headers.get('content-range');
  if (written?.includes('\n') && new Set(written.split('\n')).size > 1) return undefined;
  const range = parseContentRange(header(head, 'content-range'));
  if (range?.start === undefined || range.end === undefined) return status === 206 ? undefined : content;
  if (length !== undefined && length !== range.end - range.start) {
    // A 200 with the length of the whole file holds the whole file, whatever its Content-Range says.
    return status !== 206 && length === range.size ? content : undefined;
  }
  // A range under status 200 is a slip; taking it for the whole file would be a wrong file.
  content.isRange = true;
  content.start = range.start;
  content.end = range.end;
  content.size = range.size;
  return content;
}

const VERDICTS: Readonly<Record<number, Verdict['kind']>> = {
  206: 'range-garbled',
  400: 'range-refused',
  401: 'unauthorized',
  403: 'forbidden',
  413: 'range-refused',
  416: 'range-refused',
  429: 'throttled',
  501: 'range-refused',
  503: 'busy',
};
/** What stores answer for a signed URL that has run out. */
const EXPIRY_STATUSES: ReadonlySet<number> = new Set([400, 401, 403, 404, 410]);

/** AWS's firewall sends its check for browsers with status 202, which would else mean to ask again. */
export const isChallenge = (head: Head): boolean =>
  /^(?:challenge|captcha)$/i.test(header(head, 'x-amzn-waf-action') ?? header(head, 'cf-mitigated') ?? '');

function challengeFailure(status: number): Failure {
  const advice = 'Try later, or from another network';
  const message = `the server answered ${status} with its firewall's challenge, which only a browser can pass. ${advice}`;
  return { code: 'REFUSED', message, retryable: false, status };
}

function verdictOf(head: Head): Verdict {
  const { status } = head;
  if (isChallenge(head))
    return {
      kind: 'failed',
      failure: challengeFailure(status),
      mayBeExpiry: false,
      retryAfterMs: undefined,
      size: undefined,
    };
  return {
    kind: isRedirect(status) ? 'redirect' : (VERDICTS[status] ?? 'failed'),
    failure: statusFailure(status),
    mayBeExpiry: EXPIRY_STATUSES.has(status),
    retryAfterMs: retryAfterMs(head, Date.now()),
    size: status === 416 ? parseContentRange(header(head, 'content-range'))?.size : undefined,
  };
}

/** The one place where a status and headers become the engine's terms. */
export function responseOf(head: Head): FileResponse<Head> {
  const content = contentOf(head);
  if (content) {
    content.digest = digestIn(head, content);
    const age = (parseDate(header(head, 'date')) ?? Date.now()) - (parseDate(content.lastModified) ?? -Infinity);
    content.isDateWeak = age < SETTLED_MS;
  }
  return { content, verdict: content ? undefined : verdictOf(head), head };
}

export function isRedirect(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

const KNOWN: Readonly<Record<number, [code: ErrorCode, meaning: string]>> = {
  200: ['PROTOCOL', 'with headers that contradict each other'],
  202: ['SERVER_ERROR', 'the file is not ready yet'],
  206: ['PROTOCOL', 'with a range that makes no sense'],
  400: ['REFUSED', 'bad request. Check the URL; a server that wants a client certificate needs --cert and --key'],
  401: ['REFUSED', 'unauthorized. Give credentials with -u, in .netrc or with -H'],
  403: ['REFUSED', 'forbidden. Check the credentials, or get a fresh link'],
  404: ['NOT_FOUND', 'not found. Check the URL'],
  407: ['REFUSED', 'the proxy wants a password. Give it in the proxy URL'],
  408: ['TIMEOUT', 'request timed out'],
  410: ['NOT_FOUND', 'gone'],
  421: ['SERVER_ERROR', 'misdirected request'],
  425: ['SERVER_ERROR', 'too early'],
  429: ['SERVER_ERROR', 'too many requests'],
  501: ['REFUSED', 'not implemented'],
  503: ['SERVER_ERROR', 'unavailable'],
};

/** The message is a clause, for the caller to put after the URL. The server's own wording is never repeated. */
export function statusFailure(status: number): Failure {
  const [code, meaning] = KNOWN[status] ?? [status >= 500 ? 'SERVER_ERROR' : 'REFUSED', ''];
  return {
    code,
    message: `the server answered ${status}${meaning && `, ${meaning}`}`,
    retryable: isWorthRetrying(code),
    status,
  };
}
