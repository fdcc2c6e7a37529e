import { invalidInput } from './errors.js';

/** The words of a command from the setting `where`, which quotes may join as in a shell. Nothing is expanded. */
export function commandWords(text: string, where: string): string[] {
  const escape = process.platform === 'win32' ? '' : String.raw`\\(.)|`;
  const part = new RegExp(String.raw`${escape}"([^"]*)"|'([^']*)'|([^\s"'])|(\s+)|.`, 'gs');
  const words: string[] = [];
  let isInWord = false;
  for (const [whole, ...groups] of text.matchAll(part)) {
    const piece = groups.slice(0, -1).find((group) => group !== undefined);
    if (piece === undefined && whole.trim()) throw invalidInput(`${where} has a quote that is not closed.`);
    if (piece !== undefined) words.push((isInWord ? words.pop() : '') + piece);
    isInWord = piece !== undefined;
  }
  return words;
}
