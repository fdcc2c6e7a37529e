import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { openFile } from '../../src/lists/text-source.js';
import { KiB, tempDir } from '../support/files.js';

afterEach(() => void vi.restoreAllMocks());

describe.each([
  ['a quick disk', 0, true],
  ['a slow disk', 2, false],
])('a list on %s', (_, msACall, blocks) => {
  function open(bytes: Buffer) {
    const file = path.join(tempDir(), 'list');
    fs.writeFileSync(file, bytes);
    let now = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += msACall));
    const opening = vi.spyOn(fs, 'openSync');
    const { stream } = openFile(file);
    clock.mockRestore();
    return { stream, fd: opening.mock.results[0].value };
  }

  test(`is read whole, ${blocks ? 'with' : 'without'} blocking calls`, async () => {
    const bytes = randomBytes(200 * KiB + 1);
    const { stream } = open(bytes);
    const reading = vi.spyOn(fs, 'readSync');
    expect(Buffer.concat(await stream.toArray()).equals(bytes)).toBe(true);
    expect(reading.mock.calls.length > 0).toBe(blocks);
  });

  test('is closed when its reader leaves in the middle', async () => {
    const { stream, fd } = open(randomBytes(200 * KiB));
    await once(stream, 'readable');
    stream.read();
    await once(stream.destroy(), 'close');
    expect(() => fs.fstatSync(fd)).toThrow('EBADF');
  });
});
