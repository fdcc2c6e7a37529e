import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { promisify } from 'node:util';
import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { chatMessage, defineMessage } from '../../src/peer/index.js';
import { MiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { makeFriends, makeNodes, makePerson, writeTree } from '../support/peers.js';

const run = promisify(execFile);
const body = randomBytes(3 * MiB);

/** A key and its id, by the recipe in docs/protocol.md. */
function makeKey(kind: string[]) {
  const cwd = tempDir();
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', ...kind, '-nodes', '-subj', '/CN=peer', '-keyout', 'me.key', '-out', 'me.crt'],
    { cwd, stdio: 'ignore' },
  );
  const recipe = 'openssl x509 -in me.crt -pubkey -noout | openssl pkey -pubin -outform DER | sha256sum';
  return {
    cert: path.join(cwd, 'me.crt'),
    key: path.join(cwd, 'me.key'),
    id: execFileSync('sh', ['-c', recipe], { cwd }).toString().slice(0, 64),
  };
}

describe('curl', () => {
  it("fetches a range with a friend's certificate, and nothing without", async () => {
    const { alice, bob } = await makeFriends();
    const { port } = await alice.serve(['--share', writeTree(tempDir(), { 'a b.bin': body })]);
    const fetchRange = async (...args: string[]) => {
      const pin = `sha256//${Buffer.from(alice.id, 'hex').toString('base64')}`;
      const url = `https://127.0.0.1:${port}/files/a%20b.bin`;
      const options = [
        '-q',
        '--noproxy',
        '*',
        '-sS',
        '--fail',
        '--insecure',
        '--pinnedpubkey',
        pin,
        '--range',
        '1000-300999',
      ];
      return sha256((await run('curl', [...options, ...args, url], { encoding: 'buffer' })).stdout);
    };
    const wanted = sha256(body.subarray(1000, 301_000));
    expect(await fetchRange('--cert', path.join(bob.home, 'identity.pem'))).toBe(wanted);
    await expect(fetchRange()).rejects.toThrow(/403/);
    await expect(fetchRange('--cert', path.join((await makePerson('mallory')).home, 'identity.pem'))).rejects.toThrow(
      /403/,
    );
    for (const kind of ['ed25519', 'rsa:2048']) {
      const { cert, key, id } = makeKey([kind]);
      await alice.befriend({ name: kind.slice(0, 3), id });
      expect(await fetchRange('--cert', cert, '--key', key)).toBe(wanted);
    }
  });
});

describe('a client in Python', () => {
  it('exchanges messages, requests and a stream with a node', async () => {
    const { server, alice, port } = await makeNodes();
    const { cert, key, id } = makeKey(['ec', '-pkeyopt', 'ec_paramgen_curve:P-256']);
    await alice.befriend({ name: 'python', id });
    const Sum = defineMessage({
      namespace: 'org.example',
      name: 'sum',
      version: 1,
      body: v.array(v.number()),
      reply: v.number(),
    });
    const heard: string[] = [];
    server.handle(chatMessage, ({ text }, { from }) => heard.push(`${from.name}: ${text}`));
    server.handle(Sum, (numbers) => numbers.reduce((sum, number) => sum + number));
    server.handleStream('org.example/bytes', async (bytes) => heard.push(sha256(Buffer.concat(await bytes.toArray()))));
    const asked = once(server, 'channelOpened').then(() => server.request('python', Sum, [40, 2]));

    const sum = { kind: 'request', type: 'org.example/sum', version: 1 };
    const steps = [
      { kind: 'message', type: 'blockhaul/chat', version: 1, body: { text: 'cześć 🐍' } },
      { ...sum, version: 2, body: [] },
      { ...sum, body: ['one'] },
      { ...sum, body: [2 ** 40, -0.5] },
      { name: 'org.example/bytes', file: path.join(writeTree(tempDir(), { body }), 'body') },
      { reply: 42 },
    ];
    const client = run('python3', [
      '-I',
      path.join(import.meta.dirname, 'peer_client.py'),
      '127.0.0.1',
      String(port),
      alice.id,
      cert,
      key,
    ]);
    client.child.stdin!.end(steps.map((step) => JSON.stringify(step)).join('\n'));
    expect(
      (await client).stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { kind: 'done' },
      { kind: 'error', code: 'unknown-type' },
      { kind: 'error', code: 'invalid-body' },
      { kind: 'done', body: 2 ** 40 - 0.5 },
      { kind: 'done' },
      { ...sum, body: [40, 2] },
    ]);
    expect([await asked, heard]).toEqual([42, ['python: cześć 🐍', sha256(body)]]);
  });
});
