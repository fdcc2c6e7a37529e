import fc from 'fast-check';
import stringWidth from 'string-width';
import { expect, it } from 'vitest';
import { drawBatch } from '../../src/cli/output/batch-view.js';

const file = (name: string, bytes: number, size: number | undefined) => ({
  name,
  state: 'fetching' as const,
  progress: { bytes, size, bytesPerSecond: bytes, secondsLeft: undefined, connections: 1 },
});
const FACTS = ['12 of 40 files', '1 failed', '3.0 MiB/s', '20 s left'];

it('draws one bar and a line for each file', () => {
  const files = [file('a.bin', 1024, 4096), file('日本語.bin', 10, undefined)];
  expect(drawBatch({ share: 0.5, facts: FACTS, files }, 62, 24)).toEqual([
    `${'█'.repeat(28)}${'─'.repeat(28)}  50%`,
    '12 of 40 files · 1 failed · 3.0 MiB/s · 20 s left',
    'a.bin                  4.0 KiB ███─────────  25%    1.0 KiB/s',
    '日本語.bin                10 B                         10 B/s',
  ]);
});

it('fits any terminal', () => {
  const name = fc.string({ unit: fc.constantFrom('a', '語', '👩‍🚀', 'e\u0301'), maxLength: 120, size: 'max' });
  const files = fc.array(
    fc
      .tuple(name, fc.nat(), fc.option(fc.nat(), { nil: undefined }))
      .map(([text, bytes, more]) => file(text, bytes, more && bytes + more)),
  );
  const terminal = [fc.integer({ min: 2, max: 140 }), fc.integer({ min: 2, max: 14 })] as const;
  fc.assert(
    fc.property(files, fc.constantFrom(0, 0.3, 1, undefined), ...terminal, (files, share, columns, rows) => {
      const lines = drawBatch({ share, facts: FACTS, files }, columns, rows);
      expect(lines.length).toBeLessThan(rows);
      expect(Math.max(...lines.map((line) => stringWidth(line)))).toBeLessThan(columns);
    }),
    { seed: 1, numRuns: 200 },
  );
});
