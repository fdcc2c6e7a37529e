import path from 'node:path';
import { invalidInput, messageOf } from '../common/errors.js';
import { printable } from '../common/text.js';
import { parseChecksum } from '../store/checksum.js';
import { fingerprint, FingerprintTable } from '../common/fingerprints.js';
import { resolveBytes } from './legacy-text.js';
import { LINE_TOO_LONG, LineSplitter } from './line-splitter.js';
import { ListBuilder } from './list-builder.js';
import { ALGORITHM_OF_LENGTH } from './list-fields.js';
import type { ListOptions } from './list-reader.js';
import { openFile, readError, textBytes } from './text-source.js';

/** Most lines are this, and need no closer look. */
const PLAIN_LINE = /^([\da-f]+) [ *](?:\.\/)?(\w[\w .+-]*(?:\/\w[\w .+-]*)*)(?<! )$/;
const GNU_LINE = /^(?<escaped>\\)?(?<hex>[\da-z]{16,})(?:\s+\*?(?<name>.+))?$/is;
const BSD_LINE = /^(?<escaped>\\)?(?<algorithm>[\w/-]+)\s?\((?<name>.+)\)\s*=\s*(?<hex>\S+)$/s;
const SAYS_NOTHING = /^(?:$|[#;]|```|-----|Hash: )/;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r' };
/** In the index of base names: several files have this one. */
const SEVERAL = -1;
const MOST_UNDECODED = 32_768;

const NOT_ASCII = /[^ -~]/;
const keyOf = (name: string): number => fingerprint(NOT_ASCII.test(name) ? name.normalize('NFC') : name);

/** The entries of a sha256sum or md5sum file, in GNU or BSD style, packed to suit a million of them. */
export class ChecksumFile {
  readonly name: string;
  /** For each path, where its digest is; or, negated, the line that has no usable one. */
  readonly #byPath = new FingerprintTable();
  readonly #byBaseName = new FingerprintTable();
  readonly #contradictions = new Map<number, number>();
  /** Each digest follows a byte that holds its length. */
  #digests = Buffer.alloc(4096);
  #used = 0;
  /** The end of those as hex, since decoding many at once costs a quarter as much. */
  #undecoded = '';

  private constructor(name: string) {
    this.name = printable(name);
  }

  static async read(file: string, { encoding, onWarning }: ListOptions = {}): Promise<ChecksumFile> {
    const sums = new ChecksumFile(file);
    const notes = new ListBuilder(file, onWarning);
    let isInSignature = false;
    const lines = new LineSplitter(file, (raw, line) => {
      const plain = raw === undefined || isInSignature ? null : PLAIN_LINE.exec(raw);
      if (plain && ALGORITHM_OF_LENGTH.has(plain[1]!.length)) return sums.#add(plain[2]!, plain[1]!, line);
      notes.line = line;
      const text = raw?.trim();
      if (text === undefined) return notes.warn(LINE_TOO_LONG);
      if (text.startsWith('-----')) isInSignature = text.includes('BEGIN PGP SIGNATURE');
      if (!isInSignature && !SAYS_NOTHING.test(text)) sums.#readLine(text, notes);
    });
    const { stream } = openFile(file);
    try {
      for await (const chunk of textBytes(stream, file, encoding)) lines.push(chunk);
      lines.end();
    } catch (error) {
      throw readError(error, file);
    } finally {
      stream.destroy();
    }
    if (sums.#used > 0) return sums;
    throw invalidInput(`${file} holds no checksums. It needs lines such as those that sha256sum and md5sum write.`);
  }

  /** Whether it names any file with a folder. */
  get hasFolders(): boolean {
    return this.#byBaseName.size > 0;
  }

  /**
   * The checksum for the first of these paths that is listed. Failing that, for the only listed file
   * whose base name is that of the last path. Throws if the entry is spoilt.
   */
  find(paths: readonly string[]): string | undefined {
    const listed = this.findExactly(paths);
    if (listed) return listed;
    const name = paths.at(-1) ?? '';
    const only = this.#byBaseName.get(keyOf(name));
    if (only === undefined) return undefined;
    if (only !== SEVERAL) return this.#checksumOf(only, name);
    throw invalidInput(`${this.name} lists ${name} in several folders, none of them the URL's. Name one with out=.`);
  }

  findExactly(paths: readonly string[]): string | undefined {
    for (const name of paths) {
      const key = keyOf(name);
      const at = this.#byPath.get(key);
      if (at !== undefined) return this.#checksumOf(key, name, at);
    }
    return undefined;
  }

  lacks(name: string): string {
    return `${name} is not listed in ${this.name}, so it is not verified.`;
  }

  #checksumOf(key: number, name: string, at = this.#byPath.get(key) ?? 0): string {
    const line = this.#contradictions.size > 0 && this.#contradictions.get(key);
    if (line) throw invalidInput(`${this.name}, line ${line}: ${name} has another checksum above. Remove one.`);
    if (at < 0) throw invalidInput(`${this.name}, line ${-at}: the checksum of ${name} is not usable.`);
    const hex = this.#hexAt(at);
    // A template would leave two pieces, which V8 joins at a greater cost when the text is parsed.
    return [ALGORITHM_OF_LENGTH.get(hex.length), hex].join('=');
  }

  #hexAt(at: number): string {
    if (this.#undecoded !== '') this.#decode();
    return this.#digests.toString('hex', at + 1, at + 1 + this.#digests[at]!);
  }

  #readLine(text: string, notes: ListBuilder): void {
    const found = (BSD_LINE.exec(text) ?? GNU_LINE.exec(text))?.groups;
    if (!found) return notes.warn('lines that are not a checksum and a name are ignored.');
    // A digest alone, as in "big.iso.sha256", is for the file that it is named after.
    const {
      escaped,
      hex = '',
      algorithm = ALGORITHM_OF_LENGTH.get(hex.length),
      name = path.parse(this.name).name,
    } = found;
    const unescaped = escaped ? name.replace(/\\(.)/g, (_, mark: string) => ESCAPES[mark] ?? mark) : name;
    let listed: string;
    try {
      listed = path.posix.normalize(resolveBytes(unescaped, notes.warn).replaceAll('\\', '/'));
    } catch (error) {
      throw notes.error(messageOf(error));
    }
    try {
      this.#add(listed, parseChecksum(`${algorithm?.replace(/^sha2-/i, 'sha')}=${hex}`).hex, notes.line);
    } catch {
      notes.warn('this is not a whole sha512, sha384, sha256, sha1 or md5 checksum.');
      this.#add(listed, '', notes.line);
    }
  }

  /** Keeps the strongest digest of a file. An empty `hex` stands for an unusable one. */
  #add(name: string, hex: string, line: number): void {
    const key = keyOf(name);
    const at = this.#byPath.get(key);
    const known = at === undefined || at < 0 ? '' : this.#hexAt(at);
    if (hex === '') this.#byPath.set(key, at ?? -line);
    else if (hex.length === known.length && hex !== known) this.#contradictions.set(key, line);
    else if (hex.length > known.length) this.#byPath.set(key, this.#store(hex));
    if (at === undefined && name.includes('/')) {
      const baseKey = keyOf(name.slice(name.lastIndexOf('/') + 1));
      this.#byBaseName.set(baseKey, this.#byBaseName.get(baseKey) === undefined ? key : SEVERAL);
    }
  }

  #store(hex: string): number {
    const at = this.#used;
    this.#used += 1 + hex.length / 2;
    this.#undecoded += (hex.length / 2).toString(16) + hex;
    if (this.#undecoded.length >= MOST_UNDECODED) this.#decode();
    return at;
  }

  #decode(): void {
    if (this.#used > this.#digests.length) this.#digests = Buffer.concat([this.#digests], 2 * this.#used);
    this.#digests.write(this.#undecoded, this.#used - this.#undecoded.length / 2, 'hex');
    this.#undecoded = '';
  }
}
