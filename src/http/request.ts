import { invalidInput } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import type { ByteRange } from '../engine/transport.js';

/** Header values by lower-case name, each with the name as it was spelled. */
export type HeaderSet = Map<string, [name: string, value: string]>;

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** These decide which bytes come and how they are framed, so they are Blockhaul's alone. */
const RESERVED = new Set(['range', 'if-range', 'content-length', 'transfer-encoding', 'connection', 'upgrade', 'te']);

/** Checks a user's headers. An error never repeats a value, which may be a secret. */
export function checkHeaders(values: Readonly<Record<string, string>>): HeaderSet {
  const headers: HeaderSet = new Map();
  for (const [name, value] of Object.entries(values)) {
    if (!TOKEN.test(name)) throw invalidInput("A header's name may hold only letters, digits and marks such as -.");
    if (typeof value !== 'string' || /(?!\t)\p{Cc}/u.test(value)) {
      throw invalidInput(`The value of the header ${name} must be text without control characters.`);
    }
    const key = name.toLowerCase();
    // Commands copied from a browser carry this one, and it asks for what happens anyway.
    if (key === 'connection' && /^\s*keep-alive\s*$/i.test(value)) continue;
    if (RESERVED.has(key)) throw invalidInput(`The header ${name} is set by Blockhaul itself. Leave it out.`);
    headers.set(key, [name, Buffer.from(value.trim()).toString('latin1')]);
  }
  return headers;
}

function formatRange({ start, end }: ByteRange): string {
  return `bytes=${start}-${end === undefined ? '' : end - 1}`;
}

export function formatHeaders(headers: HeaderSet): string {
  let lines = '';
  for (const [name, value] of headers.values()) lines += `${name}: ${value}\r\n`;
  return lines;
}

/** The request as text whose characters stand for bytes. Each of the header `lines` has its line end. */
export function formatRequest(target: string, lines: string, range: ByteRange | undefined): string {
  return `GET ${target} HTTP/1.1\r\n${lines}${range ? `Range: ${formatRange(range)}\r\n` : ''}\r\n`;
}

export function baseHeaders(host: string): HeaderSet {
  return new Map<string, [string, string]>()
    .set('host', ['Host', host])
    .set('user-agent', ['User-Agent', `blockhaul/${VERSION}`])
    .set('accept', ['Accept', '*/*'])
    .set('accept-encoding', ['Accept-Encoding', 'identity']);
}
