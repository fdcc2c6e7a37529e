import fc from 'fast-check';
import { expect, it } from 'vitest';
import { isPlainPath } from '../../src/common/paths.js';
import { formatHubUrl, parseHubUrl } from '../../src/sources/hf/address.js';
import { entriesIn, nextPage } from '../../src/sources/hf/tree-page.js';
import { formatS3Url, parseS3Url } from '../../src/sources/s3/address.js';
import { KeyTree } from '../../src/sources/s3/key-tree.js';
import { parseIni } from '../../src/sources/s3/profile.js';
import { parseListPage } from '../../src/sources/s3/xml.js';
import { byBytes } from '../support/mock-s3.js';

const SEEDED = { seed: 14, numRuns: 300 };
const text = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'/%20+?#& .@\n'.split(''), '?encoded'),
    fc.string({ unit: 'binary', maxLength: 1 }),
  ),
});

it('writes S3 URLs that lead back to their key', () => {
  fc.assert(
    fc.property(text, (key) => {
      expect(parseS3Url(formatS3Url({ bucket: 'b', key }))).toEqual({ bucket: 'b', key });
    }),
    SEEDED,
  );
});

it('writes Hub URLs that lead back to their revision and path', () => {
  const kind = fc.constantFrom('models' as const, 'datasets' as const, 'spaces' as const);
  const plain = text.filter(isPlainPath);
  const address = fc.record({ kind, repo: fc.constant('me/x.y'), revision: plain.filter(Boolean), path: plain });
  fc.assert(
    fc.property(address, (each) => {
      expect(parseHubUrl(formatHubUrl(each))).toEqual(each);
    }),
    SEEDED,
  );
});

it('reads the keys of a page exactly, and no page that is cut short', () => {
  const property = fc.property(fc.array(text), fc.nat(), (keys, cut) => {
    const items = keys.map(
      (key) =>
        `<Contents><Key>${encodeURIComponent(key).replaceAll('%20', '+').replaceAll("'", '&apos;')}</Key><Size>1</Size></Contents>`,
    );
    const xml = `<ListBucketResult>${items.join('')}<EncodingType>url</EncodingType></ListBucketResult>`;
    expect(parseListPage(xml).items.map(({ key }) => key)).toEqual(keys);
    expect(() => parseListPage(xml.slice(0, cut % xml.length))).toThrow('listing');
  });
  fc.assert(property, SEEDED);
});

it('makes a tree of any keys, however they are paged', () => {
  const key = fc.string({ unit: fc.constantFrom(...'aab/.-'.split('')), minLength: 1, maxLength: 5 });
  const property = fc.property(fc.uniqueArray(key, { maxLength: 40, size: 'max' }), fc.nat(40), (keys, cut) => {
    const objects = keys.toSorted(byBytes).map((each) => ({ key: `p/${each}`, size: 100 }));
    const tree = new KeyTree('p/');
    const entries = [...tree.add(objects.slice(0, cut)), ...tree.add(objects.slice(cut)), ...tree.finish()];
    expect(
      entries
        .filter(({ kind }) => kind !== 'folder')
        .map(({ path }) => tree.keyOf(path))
        .sort(),
    ).toEqual(keys.toSorted());
    const made = new Map([['', 'folder']]);
    for (const { kind, path } of entries.filter((entry) => entry.kind !== 'error')) {
      expect([isPlainPath(path), made.has(path), made.get(path.replace(/\/?[^/]*$/, ''))]).toEqual([
        true,
        false,
        'folder',
      ]);
      made.set(path, kind);
    }
    expect(keys.filter((each) => isPlainPath(each) && !made.has(each))).toEqual([]);
  });
  fc.assert(property, SEEDED);
});

it('reads a profile however it is spaced', () => {
  const blank = fc.constantFrom('', ' ', '\t ');
  const property = fc.property(
    fc.stringMatching(/^[\w+/=]+$/),
    blank,
    fc.constantFrom('\n', '\r\n'),
    (value, gap, end) => {
      const lines = [
        '# a = comment',
        `[${gap}profile  "a b"]${gap}`,
        `${gap}s3 =`,
        `${gap}  style = path`,
        '',
        `${gap}Key${gap}=${gap}${value}${gap}`,
      ];
      expect(parseIni(lines.join(end))).toEqual(
        new Map([
          [
            'profile a b',
            new Map([
              ['s3.style', 'path'],
              ['key', value],
            ]),
          ],
        ]),
      );
    },
  );
  fc.assert(property, SEEDED);
});

it("takes from the Hub's pages only sizes and links that are sound", () => {
  const item = fc.record({
    type: fc.constant('file'),
    path: text,
    size: fc.jsonValue(),
    oid: fc.jsonValue(),
    lfs: fc.jsonValue(),
  });
  const property = fc.property(item, fc.webUrl({ withQueryParameters: true }), (each, link) => {
    const [entry] = entriesIn([each]);
    expect(
      entry.kind === 'error' || (entry.kind === 'file' && Number.isSafeInteger(entry.size) && !entry.checksum),
    ).toBe(true);
    fc.pre(URL.canParse(link));
    expect(nextPage(`</first>; rel="prev", <${link}>; rel="next"`, 'http://hub.test/tree?a')).toBe(
      `http://hub.test/tree${new URL(link).search}`,
    );
  });
  fc.assert(property, SEEDED);
});
