import { expect, test } from 'vitest';
import { SOURCE_KINDS } from '../../dist/bench/soak/sync/sources.js';
import { runSyncTrial } from '../../dist/bench/soak/sync/trial.js';

test.concurrent.each(SOURCE_KINDS)(
  'a copy from %s follows the model through faults, filters and kills',
  async (kind) => {
    const seen = new Set<string>();
    for (const seed of [1, 2])
      await runSyncTrial(kind, 10 * seed + SOURCE_KINDS.indexOf(kind), (what: string) => seen.add(what));
    expect(seen).toContain('files deleted');
  },
  120_000,
);
