// What callers pass by habit is taken where its meaning is obvious, and named where it would be ignored.
import { fileURLToPath } from 'node:url';
import { invalidInput } from '../common/errors.js';
import type { EngineOptions, HeaderList, HeaderValues } from '../engine/options.js';

const ENGINE =
  'connections threads limitRate retries timeoutMs ca cert key insecure auth http1Only lookup proxy cookieFile netrcFile noSignRequest profile region endpointUrl requestPayer noEtagCheck onTrace usedFiles';
const SOURCE =
  'mirrors headers versionId checksum range start end limitRate priority renewUrl signal onProgress onWarning onRetriesSpent';
const SAVING = 'dir overwrite backupDir skipExisting fsync blockSize blocks partsDirs';
const EACH_FILE = `${SAVING} headers priority renewUrl onRetriesSpent concurrency signal onTransfer onWarning`;
const NAMING = 'keepFolders checksumFile encoding';
const TREE = 'include exclude dryRun delete maxDelete compare links onDelete';
const LISTING = 'recursive maxDepth include exclude headers signal onWarning';
const KNOWN = {
  'new Engine()': ENGINE,
  'engine.download()': `${SOURCE} ${SAVING} out`,
  'download()': `${ENGINE} ${SOURCE} ${SAVING} out`,
  'engine.stream()': `${SOURCE} window`,
  'engine.stat()': 'mirrors headers versionId renewUrl signal onWarning onRetriesSpent',
  'stat()': `${ENGINE} mirrors headers versionId renewUrl signal onWarning onRetriesSpent`,
  'engine.list()': LISTING,
  'list()': `${ENGINE} ${LISTING}`,
  'engine.downloadAll()': `${EACH_FILE} ${NAMING} ${TREE} recursive maxDepth onProgress`,
  'engine.setLimits()': 'limitRate connections',
  'readList()': 'name encoding column base onWarning',
  'createNode()': `${ENGINE} home friends deadAfterMs idleMs`,
  'node.listen()':
    'host port share keepsName resolveFile inbox overwrite backupDir maxDelete acceptPush announce limits',
  'node.get()': `${EACH_FILE} ${TREE} recursive maxDepth out mirrors checksum onFile onProgress`,
  'node.stream()': `${SOURCE} window`,
  'node.list()': 'recursive signal',
  'node.push()': `${TREE} as overwrite backupDir signal onFile onWarning onProgress`,
  'openQueue()': 'redis name signal',
  'queue.add()': `${NAMING} include exclude recursive maxDepth headers engine onRejected onWarning`,
  'queue.work()': `${EACH_FILE} untilEmpty onOutcome`,
};
/** What other libraries call them. */
const MEANT: Readonly<Record<string, string>> = {
  timeout: 'timeoutMs',
  output: 'out',
  filename: 'out',
  fileName: 'out',
  path: 'out',
  directory: 'dir',
  dest: 'dir',
  retry: 'retries',
  agent: 'proxy, ca or lookup',
  rejectUnauthorized: 'insecure',
  sha256: 'checksum',
  endpoint: 'endpointUrl',
};
const TEXTS =
  'dir out backupDir checksum checksumFile auth proxy cookieFile netrcFile home share inbox as redis base profile region endpointUrl versionId';
const SWITCHES = 'overwrite skipExisting insecure delete dryRun requestPayer noEtagCheck';
const LISTS = 'partsDirs include exclude';
const CALLBACK = /^(?:on[A-Z]|(?:renewUrl|lookup|friends|resolveFile|acceptPush)$)/;

type Loose = Record<string, unknown> & { onWarning?: (message: string) => void };

const has = (names: string, name: string): boolean => ` ${names} `.includes(` ${name} `);

/** A path or a URL as text. Anything else stays as it is. */
export const textOf = <Value>(value: Value | URL): Value | string =>
  value instanceof URL ? (value.protocol === 'file:' ? fileURLToPath(value) : value.href) : value;

export function urlOf(url: string | URL): string {
  // Joined by commas, several would pass for one.
  if (Array.isArray(url) && url.length !== 1)
    throw invalidInput('Give one URL. For several, use engine.downloadAll().');
  return String(url);
}

export function plainHeaders(headers: HeaderList): HeaderValues {
  if (typeof headers !== 'object' || headers === null || !(Symbol.iterator in headers)) return headers as HeaderValues;
  const plain: Record<string, string> = {};
  for (const pair of headers as Iterable<readonly [string, string]>) {
    if (typeof pair === 'string')
      throw invalidInput('headers is an object, a Headers, a Map, or a list of [name, value] pairs.');
    const [name, value] = pair;
    plain[name] = Object.hasOwn(plain, name) ? `${plain[name]}${/^cookie$/i.test(name) ? ';' : ','} ${value}` : value;
  }
  return plain;
}

const warned = new Set<string>();

/** A mistake in a program is for its author, so without `onWarning` it goes where Node's own warnings go. */
export function warnAuthor(message: string, onWarning: Loose['onWarning']): void {
  if (onWarning) return onWarning(message);
  if (!warned.has(message)) process.emitWarning(message, 'BlockhaulWarning');
  warned.add(message);
}

/** For a name that is not known where it was given. Empty if it is no option anywhere. */
export function adviceOn(name: string): string {
  if (has(ENGINE, name)) return ' Give it to new Engine().';
  if (has(KNOWN['engine.download()'], name)) return ' engine.download() takes it, for one file.';
  return Object.hasOwn(MEANT, name) ? ` Did you mean ${MEANT[name]}?` : '';
}

/** `value` is truthy, since `isWanted && value` is a usual way to leave an option out. */
function usualForm(name: string, value: unknown): unknown {
  const demand = (isMet: boolean, what: string): unknown => {
    if (isMet) return textOf(value);
    throw invalidInput(`${name} must be ${what}.`);
  };
  if (has(TEXTS, name)) return demand(typeof textOf(value) === 'string', 'a string');
  // The word would count as true, and these can cost files or trust.
  if (has(SWITCHES, name)) return demand(!/^(false|no|off|0)$/i.test(String(value)), 'true or false, not a string');
  if (name === 'mirrors') return [value].flat().map(String);
  if (has(LISTS, name)) return [value].flat().map(textOf);
  if (CALLBACK.test(name)) return demand(typeof value === 'function', 'a function');
  if (name === 'signal') return demand('addEventListener' in Object(value), 'an AbortSignal');
  if (name === 'range') {
    const isRange = Object.keys(value as object).every((key) => key === 'start' || key === 'end');
    return demand(typeof value === 'object' && isRange, 'an object such as { start: 0, end: 1023 }');
  }
  if (name !== 'headers') return value;
  if (typeof value !== 'function') return plainHeaders(value as HeaderList);
  return async (url: URL) => plainHeaders((await value(url)) as HeaderList);
}

/** The options of a call in the one form that the engine takes. */
export function takeOptions<Options>(call: keyof typeof KNOWN, given: object | undefined | null): Options {
  if (given === undefined || given === null) return {} as Options;
  if (typeof given !== 'object') throw invalidInput(`The options of ${call} are an object, not a ${typeof given}.`);
  // An object that inherits its options keeps them.
  const taken = Object.assign(Object.create(Object.getPrototypeOf(given) as object | null), given) as Loose;
  const known = KNOWN[call].split(' ');
  for (const name of known) {
    const [value, usual] = [taken[name], taken[name] && usualForm(name, taken[name])];
    if (usual !== value) Object.defineProperty(taken, name, { value: usual, enumerable: true, writable: true });
  }
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined || known.includes(name)) continue;
    warnAuthor(`${call} has no option "${name}", and ignores it.${adviceOn(name)}`, taken.onWarning);
  }
  const { start, end } = taken;
  if (known.includes('range') && (start ?? end) !== undefined) taken.range ??= { start, end };
  return taken as Options;
}

/** For calls that hand one object to both an engine and a transfer. */
export function engineOptionsIn(options: object): EngineOptions {
  return Object.fromEntries(ENGINE.split(' ').map((name) => [name, (options as Record<string, unknown>)[name]]));
}
