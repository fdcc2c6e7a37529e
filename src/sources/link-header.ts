import { BlockhaulError } from '../common/errors.js';

/** The next page by a Link header (RFC 8288). */
export function nextInLinkHeader(link: string | undefined, current: string): URL | undefined {
  for (const [, target = '', parameters = ''] of link?.matchAll(/<([^<>]*)>([^<]*)/g) ?? []) {
    if (!/;\s*rel\s*=\s*(?:next\b|"(?:[^"]*\s)?next[\s"])/i.test(parameters)) continue;
    const next = URL.parse(target, current);
    if (!next) throw new BlockhaulError('PROTOCOL', 'the link to its next page is not a URL', { retryable: false });
    return next;
  }
  return undefined;
}
