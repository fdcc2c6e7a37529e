import { BlockhaulError } from '../common/errors.js';

export interface Head {
  status: number;
  /** By lower-case name. Values are Latin-1; repeats are joined with a line feed, which no value can hold. */
  headers: Map<string, string>;
  isKeptAlive: boolean;
}

export function protocolError(what: string): BlockhaulError {
  return new BlockhaulError('PROTOCOL', `the server sent ${what}`);
}

export const notHttp = (): BlockhaulError => protocolError('an answer that is not HTTP/1');

const STATUS_LINE = /^HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?:\s|$)/i;
/** A line's name, and its value without the spaces and control characters around it. */
// oxlint-disable-next-line no-control-regex
const FIELD = /\n([^\n:]+):[\0-\t\v- ]*([^\n]*[^\0- ])?/g;
const MOST_REMEMBERED_NAMES = 32;
/** The names in the last head, by place. The next head mostly has the same, and comparing is cheaper than converting. */
const lastNames: { written: string; name: string }[] = [];

function nameOf(written: string, index: number): string {
  const last = lastNames[index];
  if (last?.written === written) return last.name;
  const name = trim(written).toLowerCase();
  if (index < MOST_REMEMBERED_NAMES) lastNames[index] = { written, name };
  return name;
}

/** Parses a response's head. Lines may end in a bare line feed, and may be folded (RFC 9112, 2.2 and 5.2). */
export function parseHead(text: string): Head {
  const unfolded = /\n[ \t]/.test(text) ? text.replace(/\r?\n[ \t]+/g, ' ') : text;
  const statusLine = STATUS_LINE.exec(unfolded);
  if (!statusLine) throw notHttp();

  const headers = new Map<string, string>();
  FIELD.lastIndex = 0;
  for (let field, index = 0; (field = FIELD.exec(unfolded)); index++) {
    const name = nameOf(field[1]!, index);
    const value = field[2] ?? '';
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier}\n${value}`);
  }

  const connection = headers.get('connection')?.toLowerCase() ?? '';
  const isKeptAlive = statusLine[1] === '0' ? connection.includes('keep-alive') : !connection.includes('close');
  return { status: Number(statusLine[2]), headers, isKeptAlive };
}

/** Unlike `String.trim`, this keeps 0xA0, which ends many UTF-8 characters. */
function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}

/** The first value of a header that should have only one. */
export function header(head: Head, name: string): string | undefined {
  const value = head.headers.get(name);
  return value?.includes('\n') ? value.slice(0, value.indexOf('\n')) : value;
}

/** How the body ends (RFC 9112, 6.3): after so many bytes, with its last chunk, or with the connection. */
export function framingOf({ status, headers }: Head): number | 'chunked' | 'close' {
  if (status === 204 || status === 304) return 0;
  const codings = headers
    .get('transfer-encoding')
    ?.toLowerCase()
    .split(/[\s,]+/)
    .filter((coding) => coding !== '' && coding !== 'identity');
  if (codings?.length) {
    if (codings.every((coding) => coding === 'chunked')) return 'chunked';
    const message = 'the server sent a transfer coding other than chunked, which was not offered';
    throw new BlockhaulError('PROTOCOL', message, { retryable: false });
  }
  const length = headers.get('content-length');
  if (length === undefined) return 'close';
  if (!/^(\d+)(?:[\s,]+\1)*$/.test(length)) throw protocolError('an invalid Content-Length');
  return Number.parseInt(length, 10);
}

/** The time in an HTTP date of any of the three forms (RFC 9110, 5.6.7). */
export function parseDate(text: string | undefined): number | undefined {
  if (!text || !/\d:\d\d:\d\d/.test(text)) return undefined;
  // The asctime form names no zone, and means GMT.
  const time = Date.parse(/(GMT|UTC|Z|\s[+-]\d{4})$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}

/** How long Retry-After asks to wait. A date is read against the server's own clock where it gives one. */
export function retryAfterMs(head: Head, now: number): number | undefined {
  const value = header(head, 'retry-after');
  if (value === undefined) return undefined;
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = parseDate(value);
  return until === undefined ? undefined : Math.max(0, until - (parseDate(header(head, 'date')) ?? now));
}
