import { StringDecoder } from 'node:string_decoder';
import { SaxesParser } from 'saxes';
import { BlockhaulError, protocolError } from '../common/errors.js';

const MOST_NESTING = 32;

/** An element that has just ended. Of the others, only those around it are kept. */
export interface ClosedElement {
  /** Without its prefix. */
  name: string;
  uri: string;
  /** For its reader, which would else walk up the parents of every element. */
  path?: string;
  attributes: Readonly<Record<string, { value: string; local: string } | undefined>>;
  /** What follows the last element in it. */
  text: string;
  parent: ClosedElement | undefined;
}

/** Reads XML while it arrives. It throws a clause about `what` if that is broken, cut short or absurdly nested. */
export class XmlStream {
  readonly #decoder = new StringDecoder('utf8');
  readonly #parser = new SaxesParser({ xmlns: true, position: false });
  #hasBegun = false;

  constructor(what: string, onElement: (element: ClosedElement) => void) {
    const open: ClosedElement[] = [];
    const addText = (text: string): void => {
      if (open.length > 0) open.at(-1)!.text += text;
    };
    this.#parser.on('error', () => {
      throw protocolError(`${what} that is not well-formed`);
    });
    this.#parser.on('text', addText);
    this.#parser.on('cdata', addText);
    this.#parser.on('opentag', ({ local: name, uri, attributes }) => {
      if (open.push({ name, uri, attributes, text: '', parent: open.at(-1) }) > MOST_NESTING)
        throw new BlockhaulError('PROTOCOL', `the server sent ${what} of over ${MOST_NESTING} levels`, {
          retryable: false,
        });
    });
    this.#parser.on('closetag', () => {
      const element = open.pop()!;
      if (element.parent) element.parent.text = '';
      onElement(element);
    });
  }

  write(bytes: Buffer): void {
    // Scripts often print a blank line before the declaration.
    const text = this.#hasBegun ? this.#decoder.write(bytes) : this.#decoder.write(bytes).trimStart();
    this.#hasBegun ||= text !== '';
    this.#parser.write(text);
  }

  end(): void {
    this.#parser.close();
  }
}
