import type { Completeness } from '../../../engine/source.js';
import type { Content } from '../../../plan/version.js';
import type { FolderContent } from '../content.js';

/** A response that may be the index of a folder. */
export interface Page {
  url: URL;
  /** The folder that it would be the index of. It ends in a slash. */
  folder: URL;
  content: Content;
  /** Its Link header. */
  links: string;
  /** At least the first 4 KiB of its body. */
  beginning: string;
  /** An index has linked to this very page as that of a folder. */
  isVouchedFor: boolean;
  isRoot: boolean;
  /** Whether anyone will ask how complete it is. */
  needsEvidence: boolean;
}

export interface IndexReader {
  write(bytes: Buffer): void;
  /** Undefined if the page has proved to be no index. */
  end(): Completeness | undefined;
}

/** The indexes of one generator. */
export interface IndexFormat {
  recognises(page: Page): boolean;
  /** Another form of the same index, which tells more. It is read instead if the server has it. */
  betterForm?(url: URL): URL;
  open(page: Page, found: FolderContent): IndexReader;
}
