// Control characters, line separators, and the marks that reorder text on screen. Looking them up by their Unicode
// properties would delay every start.
// oxlint-disable-next-line no-control-regex
const UNPRINTABLE = /[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** Remote text as one line that cannot steer a terminal. */
export function printable(text: string, replacement = '\ufffd'): string {
  return text.replace(UNPRINTABLE, replacement);
}

const LONGEST_QUOTE = 200;

/** A server's own words, cut to a length that fits in a message, and without the secrets that it may repeat. */
export function quoted(words: string, secrets: readonly (string | undefined)[] = []): string {
  const masked = secrets.reduce<string>((text, secret) => (secret ? text.replaceAll(secret, '***') : text), words);
  const line = masked.replace(/\s+/g, ' ').trim();
  return `"${printable(line.length > LONGEST_QUOTE ? `${line.slice(0, LONGEST_QUOTE).toWellFormed()}…` : line)}"`;
}

/** Puts a server's reason between what has happened and the advice that follows. */
export function withReason(clause: string, reason: string): string {
  return reason ? clause.replace(/(?=\. )|$/, () => ` (${reason})`) : clause;
}

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

export function formatBytes(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${Math.round(bytes)} B` : `${(bytes / 1024 ** power).toFixed(1)} ${UNITS[power]}`;
}

export function formatDuration(seconds: number): string {
  if (seconds < 9.95) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
}

/** As a Range header has it. `end` is the offset after the last byte. */
export function formatRange(range: { start: number; end?: number | undefined } | undefined): string | undefined {
  return range && `bytes=${range.start}-${range.end === undefined ? '' : range.end - 1}`;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

function withoutUserInfo(url: string): string {
  const [start = '', scheme = '', authority = ''] = /^((?:[a-z][\w+.-]*:)?\/\/)?([^/?#]*)/i.exec(url) ?? [];
  if (authority.includes('@')) return scheme + url.slice(start.lastIndexOf('@') + 1);
  // A colon that no port follows begins a password with a raw `/`, `?` or `#`. Its end can only be guessed.
  const at = url.lastIndexOf('@');
  if (at < 0 || !/^[^[:]*:\d*\D/.test(authority)) return url;
  return scheme + (url.lastIndexOf('?', at) < 0 ? url.slice(at + 1) : '***');
}

/** A URL fit for messages, logs and state files: without user, password, fragment and the values of its query. */
export function maskUrl(url: string | URL): string {
  const [, base = '', query] = /^([^?#]*)(?:\?([^#]*))?/.exec(withoutUserInfo(String(url).trim())) ?? [];
  // Without a value, the name may itself be a token, even one that is padded with equals signs.
  const names = query?.replace(/[^&]+/g, (pair) => `${/^[^=]*=(?=[^=])/.exec(pair)?.[0] ?? ''}***`);
  return printable(names ? `${base}?${names}` : base);
}

/** Unlike `String.trim`, this keeps 0xA0, which ends many UTF-8 characters. */
export function trimBlanks(text: string, start: number, end: number): string {
  while (start < end && text.charCodeAt(start) <= 32) start++;
  while (end > start && text.charCodeAt(end - 1) <= 32) end--;
  return text.slice(start, end);
}
