import type { Hash } from 'node:crypto';
import { invalidInput } from '../common/errors.js';

export const HEX_DIGITS = { md5: 32, sha1: 40, sha256: 64, sha512: 128 } as const;

export type Algorithm = keyof typeof HEX_DIGITS;

export interface Checksum {
  algorithm: Algorithm;
  hex: string;
}

/** Reads `sha256=HEX`; also `SHA-256=HEX` and `sha256:HEX`, as other tools spell it. */
export function parseChecksum(text: string): Checksum {
  const [, name = '', digits = ''] = /^\s*([\w-]+)\s*[=:]\s*(\S*)\s*$/.exec(text) ?? [];
  const algorithm = name.toLowerCase().replace('-', '');
  if (!Object.hasOwn(HEX_DIGITS, algorithm)) {
    throw invalidInput(`"${text}" is not a checksum. Write sha256=HEX, or use sha512, sha1 or md5.`);
  }
  const expected = HEX_DIGITS[algorithm as Algorithm];
  if (digits.length !== expected || !/^[0-9a-f]+$/i.test(digits)) {
    throw invalidInput(`"${digits}" is not a ${algorithm} checksum, which has ${expected} hexadecimal digits.`);
  }
  return { algorithm: algorithm as Algorithm, hex: digits.toLowerCase() };
}

/** Loads `node:crypto` only then, which a plain download does without. */
export function createHash(algorithm: Algorithm): Hash {
  return process.getBuiltinModule('node:crypto').createHash(algorithm);
}

export function digestOf(algorithm: Algorithm, bytes: Uint8Array): string {
  return process.getBuiltinModule('node:crypto').hash(algorithm, bytes);
}
