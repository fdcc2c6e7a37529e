import fs from 'node:fs';
import path from 'node:path';
import { fileError, type BlockhaulError } from '../common/errors.js';
import { encodePath } from '../common/paths.js';
import { printable } from '../common/text.js';
import { HEX_DIGITS, type Pieces } from '../store/checksum.js';
import type { DownloadJob } from './job.js';

const FLUSH_LENGTH = 65_536;
/** Within the longest line that a list may have. */
const DIGITS_A_LINE = 60_000;

/** Escapes what the reader of lists would take for something else. */
function urlCell(url: string): string {
  return url.replace(/[\p{Cc} ]|[;,]$/gu, (mark) => encodeURIComponent(mark));
}

function* pieceOptions({ algorithm, length, digests }: Pieces): Generator<string> {
  const step = Math.floor(DIGITS_A_LINE / HEX_DIGITS[algorithm]);
  for (let at = 0; at < digests.length; at += step)
    yield `piece-hashes=${algorithm} ${length} ${digests.slice(at, at + step).join(' ')}`;
}

/** An entry in aria2's format, below a comment with the cause. A bad line leaves only its comment. */
function entryText(job: DownloadJob | undefined, error: BlockhaulError): string {
  if (!job) return `# ${error.message}\n`;
  const options = [
    ...(['dir', 'out', 'checksum'] as const).filter((name) => job[name]).map((name) => `${name}=${job[name]}`),
    ...Object.entries(job.headers ?? {}).map(([name, value]) => `header=${name}: ${value}`),
    ...(job.exactSize === undefined ? [] : [`exact-size=${job.exactSize}`]),
    ...(job.listedAs === undefined ? [] : [`listed-as=/${encodePath(job.listedAs)}`]),
    ...(job.pieces ? pieceOptions(job.pieces) : []),
  ];
  const urls = [job.url, ...(job.mirrors ?? [])].map(urlCell).join('\t');
  return `# ${error.message}\n${urls}\n${options.map((option) => `  ${printable(option, '_')}\n`).join('')}`;
}

/** Collects failures beside their file, which may be the list that is being read, and replaces it at the end. */
export class FailureList {
  readonly #file: string;
  /** Undefined for a pipe or a device, which is written directly. */
  readonly #draft: string | undefined;
  readonly #fd: number;
  /** The paths of the folders in the list, which stand for all that is in them. */
  readonly #folders = new Set<string>();
  #unwritten = '';

  constructor(file: string) {
    this.#file = file;
    try {
      fs.mkdirSync(path.dirname(file), { recursive: true });
      const isPlain = fs.lstatSync(file, { throwIfNoEntry: false })?.isFile() ?? true;
      const isLinkToPlain = !isPlain && !file.startsWith('/dev/') && fs.statSync(file).isFile();
      if (isLinkToPlain) this.#file = fs.realpathSync(file);
      this.#draft = isPlain || isLinkToPlain ? `${this.#file}.blockhaul-part` : undefined;
      if (this.#draft) fs.rmSync(this.#draft, { force: true });
      this.#fd = this.#draft ? fs.openSync(this.#draft, 'wx', 0o600) : fs.openSync(file, 'a');
    } catch (error) {
      throw fileError(error, file);
    }
  }

  add(job: DownloadJob | undefined, error: BlockhaulError): void {
    if (job?.out && this.#isInListedFolder(job.out)) return;
    if (job?.out && job.listedAs !== undefined) this.#folders.add(job.out);
    this.#unwritten += entryText(job, error);
    if (this.#unwritten.length >= FLUSH_LENGTH) this.#write(false);
  }

  publish(): void {
    this.#write(true);
  }

  /** An unpublished list is dropped: without the files that were never tried, it would mislead. */
  close(): void {
    fs.closeSync(this.#fd);
    if (this.#draft) fs.rmSync(this.#draft, { force: true });
  }

  #isInListedFolder(out: string): boolean {
    for (let end = out.length; this.#folders.size > 0 && end > 0; end = out.lastIndexOf('/', end - 1))
      if (this.#folders.has(out.slice(0, end))) return true;
    return false;
  }

  #write(isLast: boolean): void {
    try {
      fs.writeFileSync(this.#fd, this.#unwritten);
      this.#unwritten = '';
      if (isLast && this.#draft) fs.renameSync(this.#draft, this.#file);
    } catch (error) {
      throw fileError(error, this.#file);
    }
  }
}
