import { crc32 } from '../common/crc.js';
import { BlockhaulError, invalidInput } from '../common/errors.js';
import { Crc32c } from './crc32c.js';
import { Crc64 } from './crc64.js';

export const HEX_DIGITS = { md5: 32, sha1: 40, sha256: 64, sha384: 96, sha512: 128 } as const;

/**
 * `git-blob-SIZE` is the SHA-1 by which Git names a file of that size. Only listings give it.
 * `sha1-pieces-LENGTH` is the SHA-1 of the SHA-1s of a file's pieces, and likewise for other hashes.
 */
export type Algorithm =
  | keyof typeof HEX_DIGITS
  | 'crc32'
  | 'crc32c'
  | 'crc64nvme'
  | `git-blob-${number}`
  | `${keyof typeof HEX_DIGITS}-pieces-${number}`;

const GIT_BLOB = 'git-blob-';
const USUAL_SHA256 = /^sha256=[\da-f]{64}$/;
const PIECES = '-pieces-';

/** The digest of each piece of a file, in order. The last piece may be short. */
export interface Pieces {
  algorithm: keyof typeof HEX_DIGITS;
  length: number;
  digests: readonly string[];
}

export interface Checksum {
  algorithm: Algorithm;
  hex: string;
  /** Where it is from a response: the name that the server gave it. */
  statedIn?: string;
}

/** Reads `sha256=HEX`; also `SHA-256=HEX` and `sha256:HEX`, as other tools spell it. */
export function parseChecksum(text: string): Checksum {
  // Each file of a list with checksums comes here, in this form.
  if (USUAL_SHA256.test(text)) return { algorithm: 'sha256', hex: text.slice('sha256='.length) };
  const [, name = '', digits = ''] = /^\s*([\w-]+)\s*[=:]\s*(\S*)\s*$/.exec(text) ?? [];
  const algorithm = name.toLowerCase().replace('-', '');
  if (!Object.hasOwn(HEX_DIGITS, algorithm)) {
    throw invalidInput(`"${text}" is not a checksum. Write sha256=HEX, or use sha512, sha384, sha1 or md5.`);
  }
  const expected = HEX_DIGITS[algorithm as keyof typeof HEX_DIGITS];
  if (digits.length !== expected || !/^[0-9a-f]+$/i.test(digits)) {
    throw invalidInput(`"${digits}" is not a ${algorithm} checksum, which has ${expected} hexadecimal digits.`);
  }
  return { algorithm: algorithm as Algorithm, hex: digits.toLowerCase() };
}

export interface Hasher {
  update(bytes: Uint8Array): Hasher;
  copy(): Hasher;
  digest(encoding: 'hex'): string;
}

class Crc32 implements Hasher {
  #crc: number;

  constructor(crc = 0) {
    this.#crc = crc;
  }

  update(bytes: Uint8Array): Hasher {
    this.#crc = crc32(bytes, this.#crc);
    return this;
  }

  copy(): Hasher {
    return new Crc32(this.#crc);
  }

  digest(): string {
    return this.#crc.toString(16).padStart(8, '0');
  }
}

class PiecesHash implements Hasher {
  readonly #algorithm: Algorithm;
  readonly #length: number;
  #ofDigests: Hasher;
  #ofPiece: Hasher;
  #filled = 0;

  constructor(algorithm: Algorithm, length: number) {
    this.#algorithm = algorithm;
    this.#length = length;
    this.#ofDigests = createHash(algorithm);
    this.#ofPiece = createHash(algorithm);
  }

  update(bytes: Uint8Array): Hasher {
    for (let at = 0; at < bytes.length;) {
      const part = bytes.subarray(at, at + this.#length - this.#filled);
      this.#ofPiece.update(part);
      at += part.length;
      if ((this.#filled += part.length) === this.#length) this.#endPiece();
    }
    return this;
  }

  copy(): Hasher {
    const copy = new PiecesHash(this.#algorithm, this.#length);
    [copy.#ofDigests, copy.#ofPiece, copy.#filled] = [this.#ofDigests.copy(), this.#ofPiece.copy(), this.#filled];
    return copy;
  }

  digest(): string {
    if (this.#filled > 0) this.#endPiece();
    return this.#ofDigests.digest('hex');
  }

  #endPiece(): void {
    this.#ofDigests.update(Buffer.from(this.#ofPiece.digest('hex'), 'hex'));
    this.#ofPiece = createHash(this.#algorithm);
    this.#filled = 0;
  }
}

/** Lets pieces verify a file wherever a checksum can: in memory, in one stream, or on disk already. */
export function checksumOfPieces({ algorithm, length, digests }: Pieces): Checksum {
  return {
    algorithm: `${algorithm}${PIECES}${length}`,
    hex: digestOf(algorithm, Buffer.from(digests.join(''), 'hex')),
  };
}

let cryptoModule: typeof import('node:crypto') | undefined;
/** A plain download does without it. */
const loadCrypto = (): NonNullable<typeof cryptoModule> => (cryptoModule ??= process.getBuiltinModule('node:crypto'));

export function createHash(algorithm: Algorithm): Hasher {
  if (algorithm === 'crc32') return new Crc32();
  if (algorithm === 'crc32c') return new Crc32c();
  if (algorithm === 'crc64nvme') return new Crc64();
  const [ofPiece, length] = algorithm.split(PIECES);
  if (length) return new PiecesHash(ofPiece as Algorithm, Number(length));
  const crypto = loadCrypto();
  if (!algorithm.startsWith(GIT_BLOB)) return crypto.createHash(algorithm);
  return crypto.createHash('sha1').update(`blob ${algorithm.slice(GIT_BLOB.length)}\0`);
}

export function digestOf(algorithm: Algorithm, bytes: Uint8Array): string {
  if (!Object.hasOwn(HEX_DIGITS, algorithm)) return createHash(algorithm).update(bytes).digest('hex');
  return loadCrypto().hash(algorithm, bytes);
}

export function checksumError(label: string, { algorithm, hex, statedIn }: Checksum, found: string): BlockhaulError {
  const advice =
    statedIn === 'ETag'
      ? "That is its ETag. Either its bytes have changed, or this store's ETags are no MD5. If other objects fail so too, add --no-etag-check."
      : statedIn
        ? `That is the server's own ${statedIn}, so its copy or the way here is damaged. Try another source.`
        : 'Check the checksum and the URL.';
  return new BlockhaulError('CHECKSUM_MISMATCH', `${label} has the ${algorithm} ${found}, not ${hex}. ${advice}`);
}
