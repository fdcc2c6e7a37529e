import { isWholeFile, type Content, type StatedDigest } from '../plan/version.js';
import type { Head } from './head.js';

/** By the names of RFC 9530, RFC 3230 and Google Cloud Storage; the strongest first. */
const ALGORITHMS: readonly [name: string, algorithm: StatedDigest['algorithm'], bytes: number][] = [
  ['sha-256', 'sha256', 32],
  ['sha-512', 'sha512', 64],
  ['sha', 'sha1', 20],
  ['md5', 'md5', 16],
  ['crc32c', 'crc32c', 4],
];
/** The last two describe the body, which may be a range. */
const FIELDS = ['Repr-Digest', 'Digest', 'x-goog-hash', 'Content-Digest', 'Content-MD5'].map((name) => ({
  name,
  key: name.toLowerCase(),
}));
const OF_THE_FILE = FIELDS.slice(0, 3);

function valueOf(text: string, name: string, bytes: number): string | undefined {
  const value = new RegExp(`(?:^|[,\\s])${name}\\s*=\\s*:?([\\w+/=-]+)`, 'i').exec(text)?.[1] ?? '';
  // Some servers write hexadecimal digits where base64 belongs.
  if (value.length === 2 * bytes && /^[\da-f]+$/i.test(value)) return value.toLowerCase();
  const decoded = Buffer.from(value, 'base64');
  return decoded.length === bytes ? decoded.toString('hex') : undefined;
}

/** The strongest digest that surely describes the whole file, as it will be stored. */
export function digestIn({ headers }: Head, content: Content): StatedDigest | undefined {
  let stated: { name: string; text: string }[] | undefined;
  for (const { name, key } of isWholeFile(content) ? FIELDS : OF_THE_FILE) {
    const text = headers.get(key);
    if (text !== undefined) (stated ??= []).push({ name, text: key === 'content-md5' ? `md5=${text}` : text });
  }
  if (!stated) return undefined;
  // Whoever compresses or unpacks a file on its way often leaves the digest of the other form.
  const stored = headers.get('x-goog-stored-content-encoding') ?? 'identity';
  if (stored !== (content.encoding ?? 'identity')) return undefined;
  for (const [name, algorithm, bytes] of ALGORITHMS) {
    for (const field of stated) {
      const hex = valueOf(field.text, name, bytes);
      if (hex) return { algorithm, hex, statedIn: field.name };
    }
  }
  return undefined;
}
