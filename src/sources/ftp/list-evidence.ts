import { COMPLETE, incomplete, type Completeness } from '../../engine/source.js';
import type { FtpReply } from '../../ftp/refusal.js';
import { BUT_FOR_DOTS } from '../folder/walk.js';
import type { ListLine } from './list-line.js';

/** Servers end a listing with 226 even where they could not make it, and tell that only in words. */
const FAILURE = /\b(?:fail(?:ed|ure)?|truncated|denied|unable|incomplete|(?:could|can) ?not|couldn't|can't)\b/i;
const TROUBLE = /\b(?:error|abort(?:ed)?|partial(?:ly)?|too many|exceed(?:ed|s)?|omitted|not)\b/i;
const NO_FILES = /\bno (?:such )?(?:files?|match)|\bnot found\b|\bempty\b/i;

/** Some servers refuse to list a folder that has nothing in it, though they have let the client enter it. */
export function saysFolderIsEmpty({ code, message }: FtpReply): boolean {
  return (code === 450 || code === 550) && NO_FILES.test(message) && !/denied|permission/i.test(message);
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
    // A reply may name the folder, whose name can be any word.
    const wordsOf = (line: string): string => line.replace(/"[^"]*"/g, '').replaceAll(folder, '');
    const lines = closing.split('\n');
    const failed = lines.find((line) => FAILURE.test(wordsOf(line)));
    const troubled = failed ?? lines.find((line) => TROUBLE.test(wordsOf(line)));
    const why = troubled && `the server ended its listing with "${troubled.trim().slice(0, 100)}"`;
    if (why) return { completeness: incomplete(why), failure: failed && why };
    if (this.#hasStrangeLine) return { completeness: incomplete('a line of its listing was not understood') };
    return { completeness: this.#showsDots ? COMPLETE : BUT_FOR_DOTS };
  }
}
