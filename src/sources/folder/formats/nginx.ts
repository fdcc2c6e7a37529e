// nginx's `autoindex_format json` and `xml`, which have exact sizes and times.
import { parseDate } from '../../../common/dates.js';
import { protocolError } from '../../../common/errors.js';
import { fromNative } from '../../../common/paths.js';
import { incomplete, type ListedEntry } from '../../../engine/source.js';
import { XmlStream } from '../../xml-stream.js';
import { BUT_FOR_DOTS, notAFile } from '../walk.js';
import type { IndexFormat } from './format.js';

/** An item is an object with none inside it. */
const NEXT_ITEM = /\s*[[,]\s*(\{(?:[^"{}]|"(?:[^"\\]|\\.)*")*\})/y;
const LONGEST_ITEM = 16_384;

const broken = (): Error => protocolError('a JSON index that is cut short or malformed');

function entryOf(path: unknown, type: unknown, size: unknown, time: unknown): ListedEntry {
  if (typeof path !== 'string') throw broken();
  const modifiedMs =
    typeof time === 'string' ? (/^\d{4}-/.test(time) ? Date.parse(time) || undefined : parseDate(time)) : undefined;
  if (type === 'directory') return { kind: 'folder', path, modifiedMs };
  if (type === 'other') return notAFile(path);
  if (type !== 'file') return { kind: 'error', path, message: 'its index calls it neither a file nor a folder' };
  return { kind: 'file', path, size: /^\d{1,15}$/.test(String(size)) ? Number(size) : undefined, modifiedMs };
}

function itemIn(bytes: string): ListedEntry {
  try {
    const { name, type, size, mtime } = JSON.parse(fromNative(Buffer.from(bytes, 'latin1'))) as Record<string, unknown>;
    return entryOf(name, type, size, mtime);
  } catch {
    throw broken();
  }
}

export const nginxJson: IndexFormat = {
  recognises: ({ url, beginning }) =>
    url.pathname.endsWith('/') && /^\s*\[\s*(?:\]\s*$|\{[^{}]*"type"\s*:\s*"(?:file|directory|other)")/.test(beginning),
  open({ isRoot }, found) {
    let rest = '';
    return {
      write(bytes) {
        rest += bytes.toString('latin1');
        let at = 0;
        for (let item; (NEXT_ITEM.lastIndex = at), (item = NEXT_ITEM.exec(rest)); at += item[0].length)
          found.add(itemIn(item[1]!));
        rest = rest.slice(at).trimStart();
        if (rest.length > LONGEST_ITEM) throw broken();
      },
      end() {
        if (!/^(?:\[\s*)?\]\s*$/.test(rest)) throw broken();
        return isRoot && found.count === 0
          ? incomplete('its index is an empty list, which any service may send')
          : BUT_FOR_DOTS;
      },
    };
  },
};

export const nginxXml: IndexFormat = {
  recognises: ({ url, beginning }) =>
    url.pathname.endsWith('/') &&
    /^\s*(?:<\?[^>]*>\s*)*<list\s*(?:\/>|>\s*<(?:\/list|file|directory|other)\b)/.test(beginning),
  open(_, found) {
    const stream = new XmlStream('an XML index', ({ name, parent, attributes, text }) => {
      if (parent && !parent.parent) found.add(entryOf(text, name, attributes.size?.value, attributes.mtime?.value));
    });
    return { write: (bytes) => stream.write(bytes), end: () => (stream.end(), BUT_FOR_DOTS) };
  },
};
