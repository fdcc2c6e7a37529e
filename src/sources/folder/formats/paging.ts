// How an index shows that it has more pages, or has been cut.
import type { Link } from './html-links.js';

/** Queries that only sort, pack or dress an index. Any other may choose a part of it. */
const ORDERING =
  /^(?:[CONMSDFV]=[A-Z\d]|(?:sort(?:_?by)?|order(?:_?by)?|layout|view|lang|locale|theme)=[\w-]*|dir=(?:asc|desc)|download=zip)$/;
/** The name of a place in a list, or any number. */
const PAGE_QUERY =
  /^(?:p|pg|\w{0,9}page\w*|offset|start\w*|skip|from|marker|after|cursor|next\w*|\w{0,9}continu[\w-]*)=.|=\d+$/i;
const PAGE_PATH = /(?:\/page\/\d+\/?|\/(?:index|page)[-_]?\d+\.html?)$/i;
const ARROWS = /[\s>\xbb\u203a\u2192[\]()]|%c2%bb|%e2%80%ba|%e2%86%92|\.\.\./gi;
const NEXT_WORDS =
  /^(?:more|older|next(?:page|\d*(?:files|entries|items|results)?)|(?:show|load|view)(?:more|all|\d+))?$/i;
export const CUT_WORDS =
  /\b(?:listing|list|results?|index) (?:is |was |are |were )?(?:truncated|limited to \d+)|\btoo many (?:entries|files|items)|\b(?:showing|page) (?:the )?(?:first )?[\d, -]{1,30} of \d[\d,]*|\bonly the first \d[\d,]* (?:entries|files|items|results)|\band \d[\d,]* more (?:entries|files|items)/i;
export const NEXT_BUTTON =
  /<(?:button\b[^<>]{0,200}>\s{0,9}|input\b[^<>]{0,200}value=["']?)(?:next|(?:load|show) more)\b/i;

/** "Page 1 of 1" and "1-7 of 7" are whole. */
export function saysWhole(cutWords: string): boolean {
  const [, shown, all] = /(\d+) of (\d+)/.exec(cutWords.replaceAll(',', '')) ?? [];
  return shown !== undefined && shown === all;
}

/** The parts of a query, without or with only those that sort. */
export function queryOf({ search }: URL, ordering: boolean = false): string[] {
  const parts = search.slice(1).split(/[&;]/);
  return parts.filter((part) => part !== '' && ORDERING.test(part) === ordering).sort();
}

export const isRelNext = ({ rel }: Link): boolean => /\bnext\b/i.test(rel);
export const readsNext = ({ text }: Link): boolean => text !== '' && NEXT_WORDS.test(text.replace(ARROWS, ''));
export const hasPageQuery = (url: URL): boolean => queryOf(url).some((part) => PAGE_QUERY.test(part));
export const isPageNumber = (url: URL, { text }: Link): boolean => /^\d+$/.test(text) && PAGE_PATH.test(url.pathname);
