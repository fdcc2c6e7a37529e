import { invalidInput } from '../../common/errors.js';

export interface SavedCookie {
  domain: string;
  includesSubdomains: boolean;
  path: string;
  secure: boolean;
  /** Seconds since 1970, or 0 for a cookie that lasts for the run. */
  expires: number;
  name: string;
  value: string;
}

// Copying from a screen turns the tabs into spaces, so those are taken too.
const LINE_WITH_TABS =
  /^(\S+) *\t *(true|false) *\t *([^\t]*?) *\t *(true|false) *\t *(-?\d+(?:\.\d+)?|) *\t *([^\t]*?) *(?:\t *(.*))?$/i;
const LINE_WITH_SPACES = /^(\S+)\s+(true|false)\s+(\S+)\s+(true|false)\s+(-?\d+(?:\.\d+)?)[ \t]+(\S+)(?:\s+(.*))?$/i;

/** Reads the Netscape format, as curl and browser extensions write it. */
export function parseCookieFile(text: string, fileName: string): SavedCookie[] {
  return text.split('\n').flatMap((written, index) => {
    const line = written.trim().replace(/^#HttpOnly_/i, '');
    if (line === '' || line.startsWith('#')) return [];
    const fields = LINE_WITH_TABS.exec(line) ?? LINE_WITH_SPACES.exec(line);
    if (!fields) {
      throw invalidInput(
        `${fileName}, line ${index + 1}: not a cookie in Netscape format (seven fields between tabs).`,
      );
    }
    const [, domain = '', subdomains = '', path, secure = '', expires, name = '', value = ''] = fields;
    return {
      domain: domain.toLowerCase().replace(/^\.|(?<=^[^:]*):\d+$/g, ''),
      includesSubdomains: /^t/i.test(subdomains),
      path: path || '/',
      secure: /^t/i.test(secure),
      expires: Math.max(0, Number(expires)),
      name,
      value,
    };
  });
}
