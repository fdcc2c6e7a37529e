import { invalidInput } from '../common/errors.js';

/** Turns the bytes of a list, in UTF-8, into the entries of a `ListBuilder`. */
export interface ListFormat {
  push(bytes: Buffer): void;
  end(): void;
  /** Whether the latest entry is most likely whole, though a further line could still add to it. */
  readonly mayLetGo?: boolean;
}

export function webPageError(name: string): Error {
  return invalidInput(
    `${name} is a web page, not a list. For a folder index, use blockhaul get -r URL. For a list that the page shows, use its raw link.`,
  );
}
