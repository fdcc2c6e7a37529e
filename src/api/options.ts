// What callers pass by habit is taken where its meaning is obvious, and named where it would be ignored.
import { invalidInput } from '../common/errors.js';
import type { EngineOptions, HeaderList, HeaderValues } from '../engine/options.js';

const ENGINE =
  'connections threads limitRate retries timeoutMs ca cert key insecure auth http1Only lookup proxy cookieFile netrcFile noSignRequest onTrace';
const SOURCE = 'mirrors headers checksum range limitRate priority renewUrl signal onProgress onWarning onRetriesSpent';
const SAVING = 'dir overwrite skipExisting fsync blockSize blocks partsDirs';
const TREE = 'recursive include exclude dryRun delete compare links onDelete';
const LISTING = 'recursive include exclude headers signal';
const KNOWN = {
  'new Engine()': ENGINE,
  'engine.download()': `${SOURCE} ${SAVING} out`,
  'download()': `${ENGINE} ${SOURCE} ${SAVING} out`,
  'engine.stream()': `${SOURCE} window start end`,
  'engine.stat()': 'mirrors headers renewUrl signal onWarning onRetriesSpent',
  'stat()': `${ENGINE} mirrors headers renewUrl signal onWarning onRetriesSpent`,
  'engine.list()': LISTING,
  'list()': `${ENGINE} ${LISTING}`,
  'engine.downloadAll()': `${SAVING} ${TREE} headers onRetriesSpent concurrency keepFolders checksumFile encoding signal onTransfer onWarning onProgress`,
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
};

interface Loose {
  headers?: HeaderList | ((url: URL) => HeaderList | Promise<HeaderList>) | undefined;
  mirrors?: readonly (string | URL)[] | undefined;
  onWarning?: ((message: string) => void) | undefined;
}

function plainHeaders(headers: HeaderList): HeaderValues {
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

/** A mistake in a program is for its author, so without `onWarning` it goes where Node's own warnings go. */
function warnOfUnknown(call: keyof typeof KNOWN, options: Loose): void {
  const known = ` ${KNOWN[call]} `;
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || known.includes(` ${name} `)) continue;
    const isForEngine = ` ${ENGINE} `.includes(` ${name} `);
    const advice = isForEngine
      ? ' Give it to new Engine().'
      : Object.hasOwn(MEANT, name)
        ? ` Did you mean ${MEANT[name]}?`
        : '';
    const message = `${call} has no option "${name}", and ignores it.${advice}`;
    if (options.onWarning) options.onWarning(message);
    else if (!warned.has(message)) process.emitWarning(message, 'BlockhaulWarning');
    warned.add(message);
  }
}

const warned = new Set<string>();

/** The options of a call in the one form that the engine takes. */
export function takeOptions<Options>(call: keyof typeof KNOWN, given: object | undefined | null): Options {
  if (given === undefined || given === null) return {} as Options;
  if (typeof given !== 'object') throw invalidInput(`The options of ${call} are an object, not a ${typeof given}.`);
  warnOfUnknown(call, given);
  const { headers, mirrors } = given as Loose;
  // An object that inherits its options keeps them.
  const taken = Object.assign(Object.create(Object.getPrototypeOf(given) as object | null), given) as Loose;
  if (typeof headers === 'function') taken.headers = async (url) => plainHeaders(await headers(url));
  else if (headers) taken.headers = plainHeaders(headers);
  if (mirrors) taken.mirrors = [mirrors].flat().map(String);
  return taken as Options;
}

/** For calls that hand one object to both an engine and a transfer. */
export function engineOptionsIn(options: object): EngineOptions {
  return Object.fromEntries(ENGINE.split(' ').map((name) => [name, (options as Record<string, unknown>)[name]]));
}
