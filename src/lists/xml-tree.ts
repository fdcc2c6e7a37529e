import { isUtf8 } from 'node:buffer';
import { SaxesParser } from 'saxes';
import { invalidInput, messageOf } from '../common/errors.js';
import { webPageError } from './list-format.js';

const MOST_DEPTH = 32;
const MOST_ELEMENTS = 1_000_000;

export interface XmlElement {
  /** Without its prefix. Empty for an element of another namespace than the root's. */
  name: string;
  attributes: Readonly<Record<string, { value: string } | undefined>>;
  text: string;
  children: XmlElement[];
  line: number;
}

function decode(bytes: Buffer, name: string): string {
  if (isUtf8(bytes)) return bytes.toString();
  const declared = /^[^>]*encoding\s*=\s*["']([\w-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1] ?? 'utf-8';
  try {
    return new TextDecoder(declared, { fatal: true }).decode(bytes, { stream: true });
  } catch {
    throw invalidInput(`${name} cannot be read as ${declared}. Name its encoding, as in --encoding windows-1252.`);
  }
}

/** Parses a whole document whose root is `rootName`. Entities that a DTD declares are errors, and nothing is fetched. */
export function parseXml(bytes: Buffer, name: string, rootName: string): XmlElement {
  const text = decode(bytes, name);
  const trimmed = text.trimStart();
  const linesBefore = text.slice(0, text.length - trimmed.length).split('\n').length - 1;
  const parser = new SaxesParser({ xmlns: true });
  const open: XmlElement[] = [];
  let root: (XmlElement & { uri: string }) | undefined;
  let count = 0;
  const error = (cause: string): Error => invalidInput(`${name}, line ${parser.line + linesBefore}: ${cause}`);
  const addText = (more: string): void => {
    if (open.length > 0) open.at(-1)!.text += more;
  };

  parser.on('opentag', ({ local, uri, attributes }) => {
    if (!root && local.toLowerCase() === 'html') throw webPageError(name);
    if (!root && local !== rootName) throw error(`this is XML with the root <${local}>, not a ${rootName}.`);
    if (open.length === MOST_DEPTH) throw error(`its elements lie more than ${MOST_DEPTH} deep.`);
    if (++count > MOST_ELEMENTS) throw error('it has more than a million elements. Split it.');
    const line = parser.line + linesBefore;
    const element = { name: !root || uri === root.uri ? local : '', uri, attributes, text: '', children: [], line };
    root ??= element;
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => void open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('error', (thrown) => {
    if (!root && /<html[\s>]/i.test(text)) throw webPageError(name);
    throw error(`the XML is damaged or incomplete: ${messageOf(thrown).replace(/^\d+:\d+: /, '')}`);
  });
  parser.write(trimmed).close();
  return root!;
}

/** The elements at the end of a path of names. */
export function below(element: XmlElement, ...path: string[]): XmlElement[] {
  return path.reduce(
    (found, name) => found.flatMap(({ children }) => children.filter((child) => child.name === name)),
    [element],
  );
}
