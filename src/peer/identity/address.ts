import { isIPv6 } from 'node:net';
import { invalidInput } from '../../common/errors.js';

export const DEFAULT_PORT = 7447;

export interface Address {
  host: string;
  port: number;
}

/** Node's pattern takes milliseconds to compile. */
const isV6 = (text: string): boolean => /:.*:/.test(text) && isIPv6(text);

/** Reads `HOST:PORT`, `HOST`, `[IPV6]:PORT` or `IPV6`. To listen, `:PORT`, `PORT` and port 0 are allowed too. */
export function parseAddress(text: string, use: 'dial' | 'listen' = 'dial'): Address {
  const typed = text.trim().replace(/^\d+$/, ':$&');
  if (isV6(typed)) return { host: typed, port: DEFAULT_PORT };
  const [whole, v6, name, digits] = /^(?:\[(.+)\]|([\p{L}\p{N}_.-]*))(?::(\d{1,5}))?$/u.exec(typed) ?? [];
  const host = v6 ?? name ?? '';
  const port = Number(digits ?? DEFAULT_PORT);
  const isComplete = use === 'listen' || (host !== '' && port !== 0);
  if (!whole || !isComplete || port > 65_535 || (v6 !== undefined && !isIPv6(v6))) {
    throw invalidInput(`"${text}" is not an address. Write HOST:PORT, such as 192.168.1.20:7447 or [::1]:7447.`);
  }
  return { host, port };
}

export function formatAddress({ host, port }: Address): string {
  const plain = host.replace(/^::ffff:(?=\d+\.)/, '');
  return isV6(plain) ? `[${plain}]:${port}` : `${plain}:${port}`;
}
