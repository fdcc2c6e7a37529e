import { header, type Head } from '../../http/head.js';
import type { StatedDigest } from '../../plan/version.js';
import { hasCrc64 } from '../../store/crc64.js';

const MD5_IN_ETAG = /^"?([\da-f]{32})"?$/i;
const MD5_OF_NOTHING = 'd41d8cd98f00b204e9800998ecf8427e';
const ALGORITHMS = ['sha256', 'sha512', 'sha1', 'md5', 'crc64nvme', 'crc32c', 'crc32'] as const;

function checksumHeader(head: Head): StatedDigest | undefined {
  if (head.status !== 200 || header(head, 'x-amz-checksum-type') === 'COMPOSITE') return undefined;
  for (const algorithm of ALGORITHMS) {
    const statedIn = `x-amz-checksum-${algorithm}`;
    // That of an upload in parts ends in their number.
    const value = /^[\w+/]+=*$/.exec(header(head, statedIn) ?? '')?.[0];
    if (value && (algorithm !== 'crc64nvme' || hasCrc64()))
      return { algorithm, hex: Buffer.from(value, 'base64').toString('hex'), statedIn };
  }
  return undefined;
}

/** The ETag is an MD5 only for an upload in one part, and with no key but the store's own. */
function md5InEtag(head: Head): StatedDigest | undefined {
  const isOwnKey = head.headers.has('x-amz-server-side-encryption-customer-algorithm');
  const isPlain = !isOwnKey && (header(head, 'x-amz-server-side-encryption') ?? 'AES256') === 'AES256';
  const hex = MD5_IN_ETAG.exec(header(head, 'etag') ?? '')?.[1]?.toLowerCase();
  return isPlain && hex ? { algorithm: 'md5', hex, statedIn: 'ETag' } : undefined;
}

/** The best digest of the whole object that a response has. A checksum says what it is, and an ETag only looks like one. */
export function digestIn(head: Head, mayBeMd5: boolean): StatedDigest | undefined {
  return checksumHeader(head) ?? (mayBeMd5 ? md5InEtag(head) : undefined);
}

/** An empty object cannot be damaged, so its ETag shows what those of its bucket are. */
export function disprovesMd5({ size, etag = '' }: { size?: number | undefined; etag?: string | undefined }): boolean {
  return size === 0 && (MD5_IN_ETAG.exec(etag)?.[1]?.toLowerCase() ?? MD5_OF_NOTHING) !== MD5_OF_NOTHING;
}
