import { parseDate } from '../common/dates.js';
import { BlockhaulError, protocolError } from '../common/errors.js';
import { trimBlanks } from '../common/text.js';

export type HeaderFields = Pick<Map<string, string>, 'get' | 'has' | typeof Symbol.iterator>;

export interface Head {
  status: number;
  /** By lower-case name. Values are Latin-1; repeats are joined with a line feed, which no value can hold. */
  headers: HeaderFields;
  isKeptAlive: boolean;
  isHttp2?: boolean;
}

export const notHttp = (): BlockhaulError => protocolError('an answer that is not HTTP/1');

const STATUS_LINE = /^HTTP\/1\.(\d)[ \t]+([1-9]\d\d)(?:\s|$)/i;

/** A server repeats most lines of its latest head in the same place. So many of them are not parsed again. */
export const REMEMBERED_FIELDS = 32;
const latest: { line: string; name: string; value: string }[] = [];

function fieldIn(line: string, place: number): { name: string; value: string } | undefined {
  const known = latest[place];
  if (known?.line === line) return known;
  const colon = line.indexOf(':');
  if (colon < 1) return undefined;
  const field = {
    line,
    name: trimBlanks(line, 0, colon).toLowerCase(),
    value: trimBlanks(line, colon + 1, line.length),
  };
  if (place < REMEMBERED_FIELDS) latest[place] = field;
  return field;
}

/** Parses a response's head. Lines may end in a bare line feed, and may be folded (RFC 9112, 2.2 and 5.2). */
export function parseHead(text: string): Head {
  const lines = (/\n[ \t]/.test(text) ? text.replace(/\r?\n[ \t]+/g, ' ') : text).split('\n');
  const statusLine = STATUS_LINE.exec(lines[0]!);
  if (!statusLine) throw notHttp();
  const headers = new Map<string, string>();
  for (let index = 1; index < lines.length; index++) {
    const field = fieldIn(lines[index]!, index - 1);
    if (!field) continue;
    const { name, value } = field;
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier}\n${value}`);
  }

  const connection = headers.get('connection')?.toLowerCase() ?? '';
  const isKeptAlive = statusLine[1] === '0' ? connection.includes('keep-alive') : !connection.includes('close');
  return { status: Number(statusLine[2]), headers, isKeptAlive };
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

/** How long Retry-After asks to wait. A date is read against the server's own clock where it gives one. */
export function retryAfterMs(head: Head, now: number): number | undefined {
  const value = header(head, 'retry-after');
  if (value === undefined) return undefined;
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  const until = parseDate(value);
  return until === undefined ? undefined : Math.max(0, until - (parseDate(header(head, 'date')) ?? now));
}
