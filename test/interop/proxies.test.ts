import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { expectFailure, expectWhole } from '../faults/support.js';
import { runCli } from '../support/cli.js';
import { expectFile, MiB, randomBytes, tempDir } from '../support/files.js';
import { startMicrosocks, startNginx, startTinyproxy } from './servers.js';

const BODY = randomBytes(40 * MiB + 1);

describe.each([
  ['http', startTinyproxy],
  ['socks5', startMicrosocks],
  ['socks5h', startMicrosocks],
])('a proxy of the kind %s', (kind, startProxy) => {
  describe.each(['http', 'https'] as const)('for %s', (scheme) => {
    async function setUp(password = 'secret') {
      const nginx = await startNginx();
      nginx.put('file.bin', BODY);
      const proxy = `${kind}://ann:${password}@${await startProxy('ann', 'secret')}`;
      return { ...nginx, proxy, url: `${nginx.bases[scheme]}/file.bin` };
    }

    test('carries a file, named by the environment', async () => {
      const [{ url, proxy, caFile }, cwd] = [await setUp(), tempDir()];
      const env = { [`${scheme}_proxy`]: proxy };
      expect(await runCli(['get', url, '--cacert', caFile, '--limit-rate', '60M'], { cwd, env })).toMatchObject({
        code: 0,
      });
      expectFile(path.join(cwd, 'file.bin'), BODY);
    });

    test('carries a stream', async () => {
      const { url, proxy, ca } = await setUp();
      await expectWhole(url, BODY, { mode: 'stream', proxy, ca, window: MiB });
    });

    test('refuses a wrong password, which is not repeated', async () => {
      const { url, proxy, ca, log } = await setUp('mistyped');
      const { message } = await expectFailure(url, 'REFUSED', { proxy, ca });
      expect(message).not.toContain('mistyped');
      expect(log()).toBe('');
    });
  });
});
