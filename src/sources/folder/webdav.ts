// PROPFIND, of RFC 4918.
import { parseDate } from '../../common/dates.js';
import { protocolError } from '../../common/errors.js';
import { XmlStream, type ClosedElement } from '../xml-stream.js';

const QUESTION =
  '<?xml version="1.0" encoding="utf-8"?><propfind xmlns="DAV:"><prop>' +
  '<resourcetype/><getcontentlength/><getlastmodified/><getetag/></prop></propfind>';

const RESPONSE = '/multistatus/response';
const PROPSTAT = `${RESPONSE}/propstat`;
const PROP = `${PROPSTAT}/prop`;

/** The same request, with its credentials and cookies, as a PROPFIND for a folder and what is directly in it. */
export function asPropfind(get: string): string {
  const head = get.slice('GET'.length, -2).replace(/^(?:depth|content-type):.*\r\n/gim, '');
  return `PROPFIND${head}Depth: 1\r\nContent-Type: application/xml\r\nContent-Length: ${QUESTION.length}\r\n\r\n${QUESTION}`;
}

export interface DavResource {
  href: string;
  isFolder: boolean;
  size?: number;
  modifiedMs?: number;
  etag?: string;
  /** The status of a resource that the server could not describe. */
  failure?: number;
}

function pathOf(element: ClosedElement | undefined): string {
  return element ? (element.path ??= `${pathOf(element.parent)}/${element.uri === 'DAV:' ? element.name : '*'}`) : '';
}

const failureIn = (status: string): number | undefined => Number(/\s([3-5]\d\d)\b/.exec(status)?.[1]) || undefined;

/** Reads a 207 response while it arrives. It throws at XML that is broken or cut short. */
export class MultistatusParser extends XmlStream {
  constructor(onResource: (resource: DavResource) => void) {
    let resource: Partial<DavResource> = {};
    /** Those of the current propstat, which count only if its status is a success. */
    let properties: Partial<DavResource> = {};
    let [hasAny, refusal]: [boolean, number | undefined] = [false, undefined];
    super('a WebDAV listing', (element) => {
      const [path, text] = [pathOf(element), element.text.trim()];
      if (!path.startsWith('/multistatus')) throw protocolError('a WebDAV listing that is not well-formed');
      if (path.startsWith(`${PROP}/`)) noteProperty(properties, path.slice(PROP.length + 1), text);
      else if (path === `${PROPSTAT}/status`) properties.failure = failureIn(text);
      else if (path === `${RESPONSE}/href`) resource.href = text;
      else if (path === `${RESPONSE}/status` && failureIn(text)) resource.failure = failureIn(text);
      else if (path === PROPSTAT) {
        const { failure, ...values } = properties;
        if (failure === undefined) Object.assign(resource, values);
        // 404 is for a property that a resource does not have.
        else if (failure !== 404 || refusal === undefined) refusal = failure;
        hasAny ||= failure === undefined;
        properties = {};
      } else if (path === RESPONSE) {
        const { href = '', isFolder } = resource;
        const isUnknown = refusal !== undefined && isFolder === undefined && (refusal !== 404 || !hasAny);
        onResource({
          ...resource,
          href,
          isFolder: isFolder ?? (href.endsWith('/') || resource.size === undefined),
          ...(isUnknown && { failure: refusal }),
        });
        [resource, hasAny, refusal] = [{}, false, undefined];
      }
    });
  }
}

function noteProperty(properties: Partial<DavResource>, name: string, text: string): void {
  if (name === 'resourcetype/collection') properties.isFolder = true;
  else if (name === 'resourcetype') properties.isFolder ??= false;
  else if (name === 'getcontentlength' && /^\d{1,15}$/.test(text)) properties.size = Number(text);
  else if (name === 'getlastmodified' && text) properties.modifiedMs = parseDate(text);
  // Some servers leave out the quotes that the header has.
  else if (name === 'getetag' && text) properties.etag = text.endsWith('"') ? text : `"${text}"`;
}
