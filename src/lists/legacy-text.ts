// A file does not say which code page it uses. So the bytes of a line that is not UTF-8 travel as lone
// surrogates, and are judged only if they turn up in a value that is used: a comment or a spare column does no harm.
import { isUtf8 } from 'node:buffer';
import { invalidInput } from '../common/errors.js';

const ESCAPE = 0xdc00;
const ESCAPED = /[\udc80-\udcff]/gu;
const DOUBTFUL = /[\udc80-\udcff\ufffd]/u;
/** Western text has accents one or two at a time among plain letters. Other scripts come in runs, or use other bytes. */
const NOT_WESTERN = /[\x80-\xff]{3}|(?<![a-z])[\x80-\xff]{2}(?![a-z])|(?![\x92\x96\xa0\xb0])[\x80-\xbf]/i;

export function escapeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(ESCAPE + byte.charCodeAt(0)));
}

/** The text that a value stands for. `onGuess` hears of each value that was taken to be Windows-1252. */
export function resolveBytes(value: string, onGuess: (message: string) => void): string {
  if (!DOUBTFUL.test(value)) return value;
  if (value.includes('\ufffd')) {
    throw invalidInput('it holds a damaged character (\ufffd). Save the file as UTF-8, or name its real encoding.');
  }
  const raw = value.replace(ESCAPED, (escape) => String.fromCharCode(escape.charCodeAt(0) - ESCAPE));
  const bytes = Buffer.from(raw, 'latin1');
  if (isUtf8(bytes)) return bytes.toString();
  if (NOT_WESTERN.test(raw)) {
    throw invalidInput(
      'it is not UTF-8, and its encoding cannot be told. Save the file as UTF-8, or name the encoding, as in --encoding windows-1251.',
    );
  }
  onGuess('it is not UTF-8, so such lines are read as Windows-1252. If that is wrong, use --encoding.');
  // Without `stream`, some releases of Node take this encoding for Latin-1.
  return new TextDecoder('windows-1252').decode(bytes, { stream: true }).trim();
}
