import { expect, test } from 'vitest';
import { CookieJar } from '../../src/sources/web/cookie-jar.js';

test.each([
  ['a=1', 'https://www.site.co.uk/d/x', 'a=1'],
  ['a=1', 'https://www.site.co.uk/dx', ''],
  ['a=1', 'https://sub.www.site.co.uk/d/x', ''],
  ['a=1; Domain=.site.co.uk; Path=/', 'http://cdn.site.co.uk/', 'a=1'],
  ['a=1; Domain=co.uk; Path=/', 'https://other.co.uk/', ''],
  ['a=1; Domain=other.org; Path=/', 'https://other.org/', ''],
  ['a=1; Secure', 'http://www.site.co.uk/d/x', ''],
  ['a=1; Path=/my%20files', 'https://www.site.co.uk/my%20files/x', 'a=1'],
  ['a=1; Path=/\nb=2\na=3; Path=/', 'https://www.site.co.uk/d/x', 'b=2; a=3'],
  ['a=1\na=; Max-Age=0', 'https://www.site.co.uk/d/x', ''],
  ['a=1; Expires=Thu, 01-Jan-1970 00:00:00 GMT', 'https://www.site.co.uk/d/x', ''],
  ['a=1; Expires=Thu, 01 Jan 1970 00:00:00 GMT; Max-Age=60', 'https://www.site.co.uk/d/x', 'a=1'],
  ['a=1\rX: 2', 'https://www.site.co.uk/d/x', ''],
])('after %j, %s gets %j', async (setCookie, url, header) => {
  const jar = new CookieJar();
  await jar.remember(new URL('https://www.site.co.uk/d/file'), setCookie);
  expect(jar.headerFor(new URL(url))).toBe(header);
});
