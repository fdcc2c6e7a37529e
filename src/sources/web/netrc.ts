import type { Credentials } from '../../common/url.js';

export interface NetrcEntry extends Credentials {
  /** Undefined for the `default` entry. */
  machine: string | undefined;
}

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };
const KEYWORDS_WITH_VALUE = new Set(['machine', 'login', 'user', 'password', 'account', 'macdef']);

export function parseNetrc(text: string): NetrcEntry[] {
  const entries: NetrcEntry[] = [];
  const tokens = /"((?:[^"\\\n]|\\.)*)"|\S+/g;
  const skipPast = (end: RegExp): void => {
    end.lastIndex = tokens.lastIndex;
    tokens.lastIndex = end.exec(text) ? end.lastIndex : text.length;
  };
  const nextValue = (): string => {
    const token = tokens.exec(text);
    if (!token) tokens.lastIndex = text.length;
    return token?.[1]?.replace(/\\(.)/g, (_, mark: string) => ESCAPES[mark] ?? mark) ?? token?.[0] ?? '';
  };

  for (let token; (token = tokens.exec(text));) {
    const keyword = token[0].toLowerCase();
    const value = KEYWORDS_WITH_VALUE.has(keyword) ? nextValue() : '';
    const entry = entries.at(-1);
    if (keyword.startsWith('#')) skipPast(/\n/g);
    else if (keyword === 'macdef') skipPast(/\n[ \t]*\n/g);
    else if (keyword === 'machine') entries.push({ machine: value.toLowerCase(), user: '', password: '' });
    else if (keyword === 'default') entries.push({ machine: undefined, user: '', password: '' });
    else if (entry && (keyword === 'login' || keyword === 'user')) entry.user = value;
    else if (entry && keyword === 'password') entry.password = value;
  }
  return entries.filter(({ user, password }) => user || password);
}
