import { quoted } from '../../common/text.js';
import { COMPLETE, incomplete, type Completeness } from '../../engine/source.js';
import { troubleIn } from '../../ftp/closing.js';
import type { FtpReply } from '../../ftp/refusal.js';
import { BUT_FOR_DOTS } from '../folder/walk.js';
import type { ListLine } from './list-line.js';

const NO_FILES = /\bno (?:such )?(?:files?|match)|\bfiles? not found\b|\bempty\b/i;

/** Some servers refuse to list a folder that has nothing in it, though they have let the client enter it. */
export function saysFolderIsEmpty({ code, message }: FtpReply): boolean {
  return (
    (code === 450 || code === 550) && NO_FILES.test(message) && !/denied|permission|access|restrict/i.test(message)
  );
}

/** Decides whether the lines of a listing and its closing reply show a whole folder. */
export class ListEvidence {
  #showsDots: boolean;
  #hasStrangeLine = false;

  constructor(isMlsd: boolean) {
    this.#showsDots = isMlsd;
  }

  noteLine(line: ListLine): void {
    if (typeof line === 'string') this.#showsDots ||= line === 'own';
    else if (line.path === '') this.#hasStrangeLine = true;
    else this.#showsDots ||= line.path.startsWith('.');
  }

  /** `failure` is set where the server says that something is missing. */
  conclude(closing: string, folder: string): { completeness: Completeness; failure?: string } {
    const trouble = troubleIn(closing, folder);
    const why = trouble && `the server ended its listing with ${quoted(trouble.line)}`;
    if (why) return { completeness: incomplete(why), failure: trouble.isSure ? why : undefined };
    if (this.#hasStrangeLine) return { completeness: incomplete('a line of its listing was not understood') };
    return { completeness: this.#showsDots ? COMPLETE : BUT_FOR_DOTS };
  }
}
