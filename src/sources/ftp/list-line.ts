// Lines of MLSD (RFC 3659, 7.2) and of LIST, which has no standard. Their characters stand for bytes.
import { fromNative } from '../../common/paths.js';
import { quoted } from '../../common/text.js';
import type { FileEntry, ListedEntry } from '../../engine/source.js';
import { factsIn, timeIn } from '../../ftp/facts.js';
import { notAFile } from '../folder/walk.js';

/** `own` is the folder itself or the one above it, and `remark` a blank line or a total. */
export type ListLine = ListedEntry | 'own' | 'remark';
type Time = Pick<FileEntry, 'modifiedMs' | 'timeStepMs'>;

const [MINUTE_MS, DAY_MS] = [60_000, 86_400_000];
const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const REMARK = /^\s*$|^\s*(?:total|insgesamt|totale|razem|totaal)\b[ :]*[\d.,]+ ?[a-z]{0,6}\s*$/i;

/** The type and the rights, after an inode; NetWare's too. Then come counts and owners, which servers leave out at will. */
const UNIX_START = String.raw`^[ \d]{0,30}(?<type>[-a-z])(?:[-rwxstl?]{8,9}[.+@*]?| \[[-a-z]{8}\])(?:.{0,200}? )??(?<size>\d+(?:, *\d+)?|folder +\d+) +`;
/** A year that stands at the left of its column has one more space after it. */
const clockOrYear = (year: string): string =>
  String.raw`(?: +(?<hour>\d\d?):(?<minute>\d\d)(?::\d\d(?: (?<lateYear>${year})(?= ))?)?| (?<leftYear>${year}) (?= )| +(?<year>${year})(?:\xe5\xb9\xb4)?)`;
const CLOCK_OR_YEAR = clockOrYear(String.raw`\d{4}`);
const unixLineWith = (date: string): RegExp => new RegExp(`${UNIX_START}${date} (?<name>.+)`, 'is');
const USUAL_LINES = [
  String.raw`(?<month>${MONTHS.join('|')}) +(?<day>\d\d?)${CLOCK_OR_YEAR}`,
  String.raw`(?<day>\d\d?) (?<month>${MONTHS.join('|')})${CLOCK_OR_YEAR}`,
  String.raw`(?<year>\d{4})[-/](?<month>\d\d)[-/](?<day>\d\d) +(?<hour>\d\d):(?<minute>\d\d)(?::[\d.]+(?: [-+]\d{4})?)?`,
].map(unixLineWith);
const LIKELY_YEAR = String.raw`(?:19|20)\d\d`;
/** They come last, since an owner can look like a month of another language, and a size like a year. */
const FOREIGN_LINES = [
  String.raw`(?<month>\d{0,2}[^\d ]{2,12}) +(?<day>\d\d?)(?:\xe6\x97\xa5)?${clockOrYear(LIKELY_YEAR)}`,
  String.raw`(?<day>\d\d?)\.? +(?<month>[^\d ]{2,12})${clockOrYear(LIKELY_YEAR)}`,
].map(unixLineWith);
const DOS_LINE =
  /^(\d{2,4})[-/.](\d\d)[-/.](\d{2,4}) +(\d\d?):(\d\d)(?::\d\d)? ?([AP]M)? +(?:<(DIR|JUNCTION|SYMLINKD?)> +|([\d,.]+) +)(.+)/is;
const EPLF_LINE = /^\+([^\t]*)\t(.+)/s;

const textOf = (bytes: string): string => fromNative(Buffer.from(bytes, 'latin1'));
const sizeIn = (digits: string = ''): number | undefined => (/^\d{1,15}$/.test(digits) ? Number(digits) : undefined);
/** Without a target, the listing asks the server what it is. */
const link = (path: string, target: string, modifiedMs: number = Date.now()): ListedEntry => ({
  kind: 'link',
  path,
  target,
  modifiedMs,
});

/** LIST names no zone, so its times are taken as UTC. */
function timeOf(year: number, month: number, day: number, minutes: number | undefined): Time {
  const modifiedMs = Date.UTC(year, month - 1, day, 0, minutes ?? 0);
  return month > 0 && modifiedMs >= 0 ? { modifiedMs, timeStepMs: minutes === undefined ? DAY_MS : MINUTE_MS } : {};
}

function factLine(line: string): ListLine | undefined {
  const { facts, name } = factsIn(line) ?? {};
  if (!facts || !name) return undefined;
  const [path, type = '', modifiedMs] = [textOf(name), facts.get('type'), timeIn(facts.get('modify'))];
  if (/^[cp]dir$/i.test(type)) return 'own';
  if (/^dir$/i.test(type)) return { kind: 'folder', path, modifiedMs };
  if (/^file$/i.test(type)) return { kind: 'file', path, size: sizeIn(facts.get('size')), modifiedMs };
  if (/^os\.unix=(?:chr|blk|block|fifo|pipe|sock)/i.test(type)) return notAFile(path);
  return link(path, textOf(/^os\.unix=s(?:ym)?link:(.*)/is.exec(type)?.[1] ?? ''), modifiedMs);
}

function unixLine(line: string, now: number): ListLine | undefined {
  const readBy = (patterns: readonly RegExp[]): Partial<Record<string, string>>[] =>
    patterns.map((each) => each.exec(line)?.groups).filter((groups) => groups !== undefined);
  // A name may hold what looks like a size and a date.
  const found = readBy(USUAL_LINES).sort((a, b) => b.name!.length - a.name!.length)[0] ?? readBy(FOREIGN_LINES)[0];
  if (!found) return undefined;
  const { type, size, month = '', day, hour, minute, year = found.leftYear ?? found.lateYear } = found;
  const path = textOf(found.name!);
  const minutes = hour === undefined ? undefined : 60 * Number(hour) + Number(minute);
  const inYear = (number: number): Time =>
    timeOf(number, MONTHS.indexOf(month.toLowerCase()) + 1 || parseInt(month), Number(day), minutes);
  // Without a year it is the latest such day, in a zone that may be ahead.
  const thisYear = new Date(now + DAY_MS).getUTCFullYear();
  const time = inYear(year ? Number(year) : inYear(thisYear).modifiedMs! > now + DAY_MS ? thisYear - 1 : thisYear);
  if (type === 'd') return { kind: 'folder', path };
  if (type === '-' || type === 'f') return { kind: 'file', path, size: sizeIn(size), ...time };
  if (type !== 'l') return notAFile(path);
  const [, name = path, target = ''] = /^(.+?) -> (.*)/s.exec(path) ?? [];
  return link(name, target);
}

function dosLine(line: string): ListLine | undefined {
  const [, a = '', b, c = '', hour, minute, half, mark, size, name] = DOS_LINE.exec(line) ?? [];
  if (name === undefined) return undefined;
  if (mark)
    return /^dir$/i.test(mark)
      ? { kind: 'folder', path: textOf(name) }
      : link(textOf(name.replace(/ \[.*\]$/, '')), '');
  const [year, month, day] = (a.length === 4 ? [a, b, c] : [c, a, b]).map(Number) as [number, number, number];
  const hours = half ? (Number(hour) % 12) + (/^p/i.test(half) ? 12 : 0) : Number(hour);
  const time = timeOf(year + (year < 70 ? 2000 : 0), month, day, 60 * hours + Number(minute));
  return { kind: 'file', path: textOf(name), size: sizeIn(size!.replace(/\D/g, '')), ...time };
}

function eplfLine(line: string): ListLine | undefined {
  const [, list, name] = EPLF_LINE.exec(line) ?? [];
  if (name === undefined) return undefined;
  const fact = (letter: string): string | undefined =>
    list!
      .split(',')
      .find((each) => each.startsWith(letter))
      ?.slice(1);
  const [path, seconds] = [textOf(name), sizeIn(fact('m'))];
  const modifiedMs = seconds && 1000 * seconds;
  return fact('r') === undefined
    ? { kind: 'folder', path }
    : { kind: 'file', path, size: sizeIn(fact('s')), modifiedMs };
}

/** A line that is not understood is an error of its folder, with an empty path. */
export function readListLine(line: string, isMlsd: boolean, now: number = Date.now()): ListLine {
  if (REMARK.test(line)) return 'remark';
  // Only MLSD may give a name with no facts before it.
  const mayHaveFacts = isMlsd || !line.startsWith(' ');
  const found =
    (mayHaveFacts && factLine(line)) ||
    unixLine(line, now) ||
    dosLine(line) ||
    eplfLine(line) ||
    unixLine(line.replaceAll('\t', ' '), now);
  if (!found)
    return { kind: 'error', path: '', message: `a line of its listing is in no known format: ${quoted(textOf(line))}` };
  return typeof found === 'object' && /^\.\.?$/.test(found.path) ? 'own' : found;
}
