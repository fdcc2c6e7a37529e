import { nameInDisposition, nameInUrl, nameInUrls } from '../http/file-name.js';
import { header, type Head } from '../http/head.js';
import { safeName } from '../store/safe-name.js';

/** The safe name that a URL gives its file, where the server offers no other. */
export function nameFromUrl(url: URL): string {
  return safeName(nameInUrl(url));
}

/** The safe name that an answer gives its file. `final` is where the `given` URL redirected to. */
export async function nameFromAnswer(given: URL, final: URL, head: Head): Promise<string> {
  const disposition = header(head, 'content-disposition');
  const offered = disposition && (await nameInDisposition(disposition));
  // A name such as `..` or `folder/` says nothing.
  const fromHeader = Boolean(offered && /[^\s./\\][\s.]*$/.test(offered));
  const name = safeName(fromHeader ? offered! : nameInUrls(given, final));
  // Only the user may ask for a hidden file, such as a shell's start-up script.
  const isUnaskedHidden = name.startsWith('.') && name !== nameFromUrl(given);
  return isUnaskedHidden ? `_${name.slice(1)}` : name;
}
