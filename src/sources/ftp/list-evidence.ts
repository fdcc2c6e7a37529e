import { COMPLETE, incomplete, type Completeness, type ListedEntry } from '../../engine/source.js';
import { BUT_FOR_DOTS } from '../folder/walk.js';

/** Servers end a listing with 226 even where they could not make it, and tell that only in words. */
const FAILURE = /\b(?:fail(?:ed|ure)?|truncated|denied|unable|incomplete|(?:could|can) ?not|couldn't|can't)\b/i;
const TROUBLE = /\b(?:error|abort(?:ed)?|partial(?:ly)?|too many|exceed(?:ed|s)?|omitted|not)\b/i;
const OWN_OR_PARENT = /(?:^|\s)\.\.?$|(?:^|;)type=[cp]dir;/i;
/** A total, or a device, pipe or socket. */
const NO_FILE = /^\s*$|^total\s+[\d.,]+\w?\s*$|^[bcps][r-][w-]/i;

/** Decides whether the lines of a listing and its closing reply show a whole folder. */
export class ListEvidence {
  #showsDots: boolean;
  #hasStrangeLine = false;

  constructor(command: string) {
    this.#showsDots = command === 'MLSD';
  }

  noteLine(line: string, entry: ListedEntry | undefined): void {
    if (entry) this.#showsDots ||= entry.path.startsWith('.');
    else if (OWN_OR_PARENT.test(line)) this.#showsDots = true;
    else this.#hasStrangeLine ||= !NO_FILE.test(line);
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
