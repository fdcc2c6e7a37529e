// Readers for the values of options. Commander puts the option's name before their complaints.
import { InvalidArgumentError } from 'commander';
import { invalidInput } from '../../common/errors.js';

export function count(least: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`Give a whole number of at least ${least}.`);
  };
}

/** `10M`, `1.5g`, `512KiB`, `4MB/s`: every unit is a power of 1024, as in curl. */
export function size(text: string): number {
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?)?b?(?:\/s)?$/i.exec(text) ?? [];
  const bytes = Math.round(Number(digits) * 1024 ** (unit ? 1 + 'kmgt'.indexOf(unit.toLowerCase()) : 0));
  if (bytes >= 1) return bytes;
  throw new InvalidArgumentError('Give a size such as 512K, 10M or 1.5G.');
}

export function seconds(text: string): number {
  const value = Number(/^(\d*\.?\d+)s?$/.exec(text)?.[1]);
  if (value >= 0.001 && value <= 86_400) return value;
  throw new InvalidArgumentError('Give a number of seconds, above 0 and at most 86400.');
}

/** Joins `Name: value` lines. An error never repeats one, since it may hold a secret. */
export function headersFrom(lines: readonly string[]): Record<string, string> {
  const headers = new Map<string, [string, string]>();
  for (const line of lines) {
    const colon = line.indexOf(':');
    if (colon < 1) throw invalidInput("Write each header as -H 'Name: value'.");
    const name = line.slice(0, colon).trim();
    const key = name.toLowerCase();
    const values = [headers.get(key)?.[1], line.slice(colon + 1).trim()].filter((value) => value !== undefined);
    headers.set(key, [name, values.join(key === 'cookie' ? '; ' : ', ')]);
  }
  return Object.fromEntries(headers.values());
}
