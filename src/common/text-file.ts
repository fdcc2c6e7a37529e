import fs from 'node:fs';
import { isUtf8 } from 'node:buffer';
import { fileError, invalidInput } from './errors.js';

/** Decodes a small file as people save it: UTF-8 or UTF-16 with or without a byte-order mark, or Latin-1. */
export function decodeText(bytes: Buffer): string {
  const startsWith = (first: number, second: number): boolean => bytes[0] === first && bytes[1] === second;
  const isLittleEndian = startsWith(0xff, 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const isBigEndian = startsWith(0xfe, 0xff) || bytes[0] === 0;
  const encoding = isLittleEndian ? 'utf-16le' : isBigEndian ? 'utf-16be' : isUtf8(bytes) ? 'utf-8' : 'latin1';
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
}

/** Reads a settings file that the user named. */
export function readTextFile(path: string): string {
  try {
    return decodeText(fs.readFileSync(path));
  } catch (error) {
    throw invalidInput(fileError(error, path).message);
  }
}
