import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockhaulError } from '../../src/common/errors.js';
import type { ListedEntry } from '../../src/engine/source.js';
import { Backlog } from '../../src/sources/folder/backlog.js';
import { FolderContent } from '../../src/sources/folder/content.js';
import { LinkScanner } from '../../src/sources/folder/formats/html-links.js';
import { IndexPage } from '../../src/sources/folder/index-page.js';
import { folderName, looksLikeIndex } from '../../src/sources/folder/name.js';
import { MultistatusParser, type DavResource } from '../../src/sources/folder/webdav.js';
import { anyText, check, textOf } from '../http/seeded.js';

const FOLDER = new URL('http://localhost/my%20pub/');
const name = textOf('aB1 .%#?&;:+\'"<>=\\é日💀').filter((text) => !/^\.\.?$/.test(text));
const step = fc.integer({ min: 1, max: 200 });

function feed(parser: { write(bytes: Buffer): void }, text: string, bytesAtOnce: number) {
  const bytes = Buffer.from(text);
  for (let at = 0; at < bytes.length; at += bytesAtOnce) parser.write(bytes.subarray(at, at + bytesAtOnce));
}

function hrefsIn(html: string, bytesAtOnce = Infinity) {
  const hrefs: string[] = [];
  const scanner = new LinkScanner(({ href }) => hrefs.push(href));
  feed(scanner, html, bytesAtOnce);
  scanner.end();
  return hrefs;
}

/** The entries of an index in any format, by name, each with its URL if that is not the usual one. */
function entriesIn(text: string, bytesAtOnce = Infinity, url = FOLDER) {
  const [entries, urls] = [[] as ListedEntry[], new Map<string, string>()];
  const place = (_: string, path: string, at: URL) => (urls.set(path, at.href), 'placed' as const);
  const found = new FolderContent({ origin: url.origin, linksInto: new Map(), place }, '', (entry) =>
    entries.push(entry),
  );
  const facts = { url, folder: new URL('.', url), content: { isPage: text.startsWith('<hr>') } as never, links: '' };
  const page = new IndexPage(
    { ...facts, isVouchedFor: false, isRoot: true, needsEvidence: false },
    found,
    false,
    () => {},
  );
  feed(page, text, bytesAtOnce);
  page.end();
  found.finish();
  return Object.fromEntries(entries.map(({ path, ...rest }) => [path, { ...rest, url: urls.get(path) }]));
}

const NGINX = '<hr><pre><a href="../">../</a>';

const escaped = (text: string) => encodeURIComponent(text).replaceAll("'", '%27');
const entities = (text: string) =>
  text.replace(/[%#?\\ ]/g, escaped).replace(/[&"<>']/g, (mark) => `&#${mark.charCodeAt(0)};`);
const WAYS: ((name: string, slash: string) => string)[] = [
  (text, slash) => `<a href="${escaped(text)}${slash}">cut..&gt;</a>`,
  (text, slash) => `<A HREF="/MY%20pub/${escaped(text)}${slash}">x</A><br>`,
  (text, slash) => `<a\ntitle="href='no' >" data-href=no href = './${entities(text)}${slash}?C=N&amp;O=D'>`,
  (text, slash) => `<a href=http://localhost/my%20pub/${escaped(text)}${slash} class=x>`,
];
const NOISE = [
  '',
  '<!-- <a href="no"> -->',
  '<script>"<a href=no>"</SCRIPT>',
  '<a href="../">',
  '<a href="">',
  '<a name=x>',
  '<a href="?sort=name">',
  '<area href=no>',
  '<a href="//other/my%20pub/no">',
  '<a href="%2e%2e/no">',
  '<a href="mailto:no">',
];

test('an index gives exactly its entries, however it is written and split', () => {
  const row = fc.tuple(name, fc.boolean(), fc.constantFrom(...WAYS), fc.constantFrom(...NOISE));
  check(
    fc.property(fc.uniqueArray(row, { selector: ([text]) => text }), step, (rows, bytesAtOnce) => {
      const html = rows.map(([text, isFolder, write, noise]) => noise + write(text, isFolder ? '/' : '')).join('\n');
      expect(entriesIn(NGINX + html, bytesAtOnce)).toEqual(
        Object.fromEntries(rows.map(([path, isFolder]) => [path, { kind: isFolder ? 'folder' : 'file' }])),
      );
    }),
  );
});

test('broken HTML gives the same links wherever it is split', () => {
  const piece = fc.constantFrom(
    '<a ',
    'href',
    '=',
    '"',
    "'",
    '>',
    ' ',
    'x',
    '<!--',
    '-->',
    '<style>',
    '</style',
    '&#x110000;',
  );
  check(
    fc.property(fc.array(piece, { maxLength: 60, size: 'max' }), step, (pieces, bytesAtOnce) => {
      expect(hrefsIn(pieces.join(''), bytesAtOnce)).toEqual(hrefsIn(pieces.join('')));
    }),
  );
});

test.each(['<a ', '<div>', '&amp', '<!-'])('a page of nothing but %j is passed over', (piece) => {
  expect(hrefsIn(`${piece.repeat(500_000)}-->${' '.repeat(40_000)}<a href=end>`, 65_536)).toEqual(['end']);
});

test('no link names the folder itself or its parent', () => {
  check(
    fc.property(fc.oneof(anyText, textOf('./%2eE\\?a')), (href) => {
      const entries = Object.entries(entriesIn(`${NGINX}<a href="${href}">x</a>`));
      for (const [path, { kind }] of entries) if (kind !== 'error') expect(['', '.', '..']).not.toContain(path);
    }),
  );
});

test('named entities in a link are decoded, and bytes go back as they came', () => {
  expect(hrefsIn('<a href="caf&eacute;?a&amp;copy=1&copy=2"><a href="é">', 3)).toEqual([
    'café?a&copy=1&copy=2',
    '%c3%a9',
  ]);
});

const inXml = (text: string) => text.replace(/[&"<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const rows = fc.uniqueArray(fc.tuple(name, fc.option(fc.nat(), { nil: undefined }), fc.integer({ min: 1 })), {
  selector: ([text]) => text,
});

test("nginx's JSON and XML give their entries wherever they are split, and are refused when cut", () => {
  check(
    fc.property(rows, step, (all, bytesAtOnce) => {
      const items = all.map(([text, size, seconds]) => ({
        text,
        size,
        type: size === undefined ? 'directory' : 'file',
        date: new Date(1000 * seconds),
      }));
      const json = JSON.stringify(
        items.map(({ text, type, size, date }) => ({ name: text, type, mtime: date.toUTCString(), size })),
        null,
        1,
      );
      const lines = items.map(
        ({ text, type, size, date }) =>
          `<${type} mtime="${date.toISOString()}" size="${size ?? ''}">${inXml(text)}</${type}>`,
      );
      const expected = items.map(({ text, size, date }) => [
        text,
        { kind: size === undefined ? 'folder' : 'file', size, modifiedMs: date.getTime() },
      ]);
      for (const text of [json, `<?xml version="1.0"?>\n<list>\n${lines.join('\n')}\n</list>`]) {
        expect(entriesIn(text, bytesAtOnce)).toEqual(Object.fromEntries(expected));
        if (all.length > 0) expect(() => entriesIn(text.slice(0, -1), bytesAtOnce)).toThrow(BlockhaulError);
      }
    }),
    100,
  );
});

test('a THREDDS catalog gives its files at its download service, and its catalogs as folders', () => {
  const url = new URL('http://localhost/thredds/catalog/d/catalog.xml');
  check(
    fc.property(rows, step, (all, bytesAtOnce) => {
      const lines = all.map(([text, size]) =>
        size === undefined
          ? `<catalogRef x:href="./${escaped(text)}/catalog.xml" x:title="t"/>`
          : `<dataset name="n"><dataset urlPath="d/${inXml(text)}"/></dataset>`,
      );
      const xml = `<catalog xmlns="http://example/thredds" xmlns:x="x:"><service serviceType="Compound" base="">
        <service serviceType="OPENDAP" base="/dodsC/"/><service serviceType="HTTPServer" base="/files/"/></service>${lines.join('')}</catalog>`;
      const found = Object.entries(entriesIn(xml, bytesAtOnce, url)).map(([path, entry]) => [
        path,
        decodeURIComponent(new URL(entry.url!).pathname),
      ]);
      expect(Object.fromEntries(found)).toEqual(
        Object.fromEntries(
          all.map(([text, size]) => [
            text,
            size === undefined ? `/thredds/catalog/d/${text}/catalog.xml` : `/files/d/${text}`,
          ]),
        ),
      );
    }),
    100,
  );
});

function resourcesIn(xml: string, bytesAtOnce: number) {
  const resources: DavResource[] = [];
  const parser = new MultistatusParser((resource) => resources.push(resource));
  feed(parser, xml, bytesAtOnce);
  parser.end();
  return resources;
}

test('a multistatus gives its resources under any prefix, and is refused when cut short', () => {
  const resource = fc.record(
    {
      href: name.map((text) => `/é${escaped(text)}`),
      isFolder: fc.boolean(),
      size: fc.nat(),
      modifiedMs: fc.nat().map((seconds) => seconds * 1000),
    },
    { noNullPrototype: true },
  );
  check(
    fc.property(
      fc.array(resource),
      fc.constantFrom('', 'D', 'lp1'),
      step,
      fc.nat(),
      (resources, prefix, bytesAtOnce, cut) => {
        const responses = resources.map(
          ({ href, isFolder, size, modifiedMs }) =>
            `<@response><@href>${href}</@href><@propstat><@prop><@resourcetype>${isFolder ? '<@collection/>' : ''}</@resourcetype>
      <@getcontentlength>${size}</@getcontentlength><@getlastmodified>${new Date(modifiedMs).toUTCString()}</@getlastmodified>
      <getcontentlength xmlns="other:">7</getcontentlength><@owner><@href>no</@href></@owner></@prop></@propstat>
      <@propstat><@prop><@getcontentlength/></@prop><@status>HTTP/1.1 404 Not Found</@status></@propstat></@response>`,
        );
        const xml =
          `<@multistatus xmlns${prefix && `:${prefix}`}="DAV:">${responses.join('')}</@multistatus>`.replaceAll(
            '@',
            prefix && `${prefix}:`,
          );
        expect(resourcesIn(xml, bytesAtOnce)).toEqual(resources);
        expect(() => resourcesIn(xml.slice(0, cut % xml.length), bytesAtOnce)).toThrow(BlockhaulError);
      },
    ),
    100,
  );
});

test('names and titles', () => {
  const urls = ['http://h', 'http://h/a/b%20c/?q', 'http://h/a/..%2F..%2Fx'];
  expect(urls.map(folderName)).toEqual(['', 'b c', 'x']);
  expect(looksLikeIndex('http://h/a/', '<html><head><title>h - /a/</title>')).toBe(true);
  expect(looksLikeIndex('http://h/a.html', '<title>Index of /a</title>')).toBe(false);
  expect(looksLikeIndex('http://h/a/', '<title>Shop</title><style>* { padding: 0; margin: 0; }')).toBe(false);
});

test('a long backlog gives its entries back as they were', () => {
  const entries = Array.from({ length: 20_000 }, (_, size) => ({
    kind: 'file' as const,
    path: `\udce9/${size}`,
    size,
  }));
  const backlog = new Backlog();
  for (const entry of entries) backlog.add(entry);
  const taken = [];
  while (!backlog.isEmpty) taken.push(...backlog.takeGroup()!);
  expect(taken).toEqual(entries);
});
