// Servers end a transfer with 226 even where they could not make it, and tell that only in words.
const FAILURE =
  /\b(?:fail(?:ed|ure)?|truncated|denied|unable|incomplete|(?:could|can) ?not|couldn't|can't|errors?|abort(?:ed)?|partial(?:ly)?|too many|exceed(?:ed|s)?|omitted|timed? ?out|permission|restricted|limited to \d+ (?:entries|files|matches)|not (?:readable|accessible|listed|found|permitted|allowed|complete))\b/i;
const DOUBT = /\bnot\b/i;
const HARMLESS = /\b(?:no|0|without) (?:errors?|failed)\b|^.*\b(?:quota|upload)s?\b.*|"\/[^"]*"/gi;

/** The line of a closing reply that tells of trouble, and whether it surely does. The reply may name `path`, which can be any word. */
export function troubleIn(closing: string, path: string): { line: string; isSure: boolean } | undefined {
  const name = path.slice(path.lastIndexOf('/') + 1);
  const wordsOf = (line: string): string =>
    [path, `"${name}"`, `'${name}'`]
      .reduce((text, own) => text.replaceAll(own, ''), line.slice(0, 500))
      .replace(HARMLESS, '');
  const lines = closing.split('\n');
  const failed = lines.find((line) => FAILURE.test(wordsOf(line)));
  const line = failed ?? lines.find((each) => DOUBT.test(wordsOf(each)));
  return line === undefined ? undefined : { line, isSure: failed !== undefined };
}
