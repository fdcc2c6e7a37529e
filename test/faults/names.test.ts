import { expect, test } from 'vitest';
import { filesIn } from '../support/files.js';
import { startOrigin } from '../support/origin.js';
import { expectWhole, SMALL, startRawOrigin } from './support.js';

test.each([
  [`attachment; filename="plain.txt"; filename*=UTF-8''%E2%82%AC%20rates.txt`, '€ rates.txt'],
  [`attachment; filename*=iso-8859-1'en'%A3.txt`, '£.txt'],
  [`attachment; filename*=UTF-8''%FF%zz; filename=second.txt`, 'second.txt'],
  ['attachment; filename="日本語 à.txt"', '日本語 à.txt'],
  ['attachment; filename=voilà', 'voilà'],
  ['attachment; filename="a%20b 100%.txt"', 'a b 100%.txt'],
  ['inline;FILENAME = two words.txt ; size=3', 'two words.txt'],
  ['filename="no type;.txt"', 'no type;.txt'],
  ['attachment; filename="say \\"hi\\".txt"', 'say _hi_.txt'],
  ['attachment; filename="/etc/cron.d/job"', 'job'],
  [`attachment; filename*=UTF-8''..%2F..%5Cup.txt`, 'up.txt'],
  [`attachment; filename*=UTF-8''a%1B%5B2J%00%0A%C2%9B%E2%80%AEb.txt`, 'a_[2J____b.txt'],
  ['attachment; filename="C:nul.txt"', 'C_nul.txt'],
  ['attachment; filename="NUL.txt"', '_NUL.txt'],
  ['attachment; filename=".bashrc"', '_bashrc'],
  ['attachment; filename="dots. . "', 'dots'],
  [`attachment; filename="${'é'.repeat(200)}.tar.gz"`, `${'é'.repeat(124)}.tar.gz`],
  ['attachment; filename=".."', 'file.bin'],
  ['attachment; filename="folder/"', 'file.bin'],
  ['attachment; filename=""', 'file.bin'],
  ['attachment', 'file.bin'],
])('Content-Disposition: %s', async (disposition, name) => {
  const { url } = await startRawOrigin(SMALL.length, (socket) => {
    socket.write(`HTTP/1.1 200 OK\r\nContent-Disposition: ${disposition}\r\n\r\n`);
    socket.end(SMALL);
  });
  expect(filesIn((await expectWhole(url, SMALL)).dir)).toEqual([name]);
});

test.each([
  ['/a/caf%C3%A9%20au+lait.txt?x=y/z.bin#w', 'café au+lait.txt'],
  ['/caf%E9%.txt', 'café%.txt'],
  ['/..%2F..%2Fup.txt', 'up.txt'],
  ['/a%0D%0Ab%3F.txt', 'a__b_.txt'],
  ['/.profile', '.profile'],
  ['/folder/', 'folder'],
  ['/', 'download'],
  ['/latest?to=/v2.tar.gz', 'v2.tar.gz'],
  ['/get.php?to=/v2.tar.gz', 'v2.tar.gz'],
  ['/model.bin?to=/0a1b2c.blob', 'model.bin'],
  ['/latest?to=/.npmrc', '_npmrc'],
])('the URL %s', async (target, name) => {
  const { base } = await startOrigin(({ request, send, refuse }) => {
    const location = request.url!.split('?to=')[1];
    return location ? refuse(302, { location }) : send(SMALL);
  });
  expect(filesIn((await expectWhole(base + target, SMALL)).dir)).toEqual([name]);
});

test("a mirror that answers first does not give the file its own URL's name", async () => {
  const { url, base } = await startOrigin(({ request, send, refuse }) =>
    request.url === '/copy.bin' ? send(SMALL) : refuse(500),
  );
  expect(filesIn((await expectWhole(url, SMALL, { mirrors: [`${base}/copy.bin`] })).dir)).toEqual(['file.bin']);
});
