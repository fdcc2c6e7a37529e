// How an index shows that it has more pages, or has been cut.
import type { Link } from './html-links.js';

/** Queries that only sort, pack or dress an index. Any other may choose a part of it. */
const ORDERING =
  /^(?:[CONMSDFV]=[A-Z\d]|(?:sort(?:_?by)?|order(?:_?by)?|layout|view|lang|locale|theme)=[\w-]*|dir=(?:asc|desc)|download=zip)$/i;
const PAGE_QUERY = /^(?:p|pg|\w*page\w*|offset|start\w*|skip|from|marker|after|cursor|next\w*|\w*continu[\w-]*)=./i;
const PAGE_PATH = /(?:\/page\/\d+\/?|\/(?:index|page)[-_]?\d+\.html?)$/i;
const NEXT_WORDS =
  /^(?:next|more|older|(?:next|show|load) (?:page|more|\d+))?(?:[\s>\xbb\u203a\u2192]|%c2%bb|%e2%80%ba|%e2%86%92)*$/i;
export const CUT_WORDS =
  /\b(?:listing|list|results?|output|index) (?:is |was |are |were )?truncated|\b(?:showing|page) (?:the )?(?:first )?[\d, -]{1,30} of \d+/i;

/** The parts of a query, without or with only those that sort. */
export function queryOf({ search }: URL, ordering: boolean = false): string[] {
  const parts = search.slice(1).split(/[&;]/);
  return parts.filter((part) => part !== '' && ORDERING.test(part) === ordering).sort();
}

export const saysNext = ({ rel, text }: Link): boolean =>
  /\bnext\b/i.test(rel) || (text !== '' && NEXT_WORDS.test(text));
export const hasPageQuery = (url: URL): boolean => queryOf(url).some((part) => PAGE_QUERY.test(part));
export const isPageNumber = (url: URL, { text }: Link): boolean => /^\d+$/.test(text) && PAGE_PATH.test(url.pathname);
