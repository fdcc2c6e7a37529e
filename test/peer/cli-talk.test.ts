import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { VERSION } from '../../src/common/version.js';
import { chatMessage } from '../../src/peer/index.js';
import { runCli, until } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { makeFriends, makeNodes } from '../support/peers.js';

describe('id and peer', () => {
  it('make a key in the config folder, and manage friends', async () => {
    const cwd = tempDir();
    const run = (...args: string[]) => runCli(args, { cwd });
    const { stdout: id, stderr } = await run('id');
    expect([id, stderr]).toEqual([expect.stringMatching(/^[0-9a-f]{64}\n$/), '']);
    expect((await run('id')).stdout).toBe(id);
    expect(fs.readdirSync(cwd, { recursive: true }).join()).toMatch(/blockhaul.identity\.pem/);
    const other = 'a'.repeat(64);
    expect((await run('peer', 'add', 'alice', other, 'example.org')).code).toBe(0);
    expect((await run('peer', 'add', 'bob', 'short')).code).toBe(2);
    expect((await run('peer', 'list')).stdout).toBe(`alice  ${other}  example.org:7447\n`);
    expect([(await run('peer', 'remove', 'alice')).code, (await run('peer', 'remove', 'alice')).code]).toEqual([0, 3]);
  });
});

describe('ping', () => {
  it('gives the round trip, version and capabilities, or the cause', async () => {
    const { alice, bob, listening } = await makeNodes({ share: tempDir() });
    const line = `^alice at 127.0.0.1:\\d+: round trip [\\d.]+ ms, version ${VERSION}, protocol 1, capabilities: files, messages, streams\n$`;
    expect(await bob.run(['ping', 'alice'])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(new RegExp(line)),
    });
    expect(await bob.run(['ping', 'carol'])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('No friend is named carol'),
    });
    expect(await alice.run(['ping', 'bob'])).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('bob has no address'),
    });
    await listening.close();
    expect(await bob.run(['ping', 'alice'])).toMatchObject({
      code: 4,
      stderr: expect.stringContaining('the connection was refused'),
    });
  });
});

describe('chat in a script', () => {
  it('reaches serve in order, in any script, without its control characters', async () => {
    const { alice, bob } = await makeFriends();
    const server = await alice.serve([]);
    await bob.befriend(alice, server.port);
    const plain = ['żółć مرحبا 日本語 👩‍👩‍👧', '', ...Array.from({ length: 2000 }, (_, n) => `line ${n}`)];
    const input = `\ufeff${plain.join('\r\n')}\n\u001b]0;title\u0007\u009b2J\u202e\tend`;
    expect(await bob.run(['chat', 'alice', '--trace', 'trace'], { input })).toMatchObject({
      code: 0,
      stdout: '',
      stderr: '',
    });
    await (await bob.node()).send('alice', chatMessage, { text: 'two\ncarol: lines\r' });
    const cleaned = ['\ufffd]0;title\ufffd\ufffd2J\ufffd    end', 'two', 'carol: lines\ufffd'];
    await until(() => server.output().stdout.includes('carol'));
    expect(server.output().stdout).toBe([...plain, ...cleaned].map((text) => `bob: ${text}\n`).join(''));
    expect(fs.readFileSync(path.join(bob.cwd, 'trace'), 'utf8')).toContain('"type":"blockhaul/chat"');
  });

  it('prints answers, and fails at the first line that is not confirmed', async () => {
    const { server, bob } = await makeNodes();
    server.handle(chatMessage, async ({ text }, { channel }) => {
      if (text === 'bad') throw new Error('no thanks');
      await server.send(channel, chatMessage, { text: text.toUpperCase() });
    });
    const chat = bob.start(['chat', 'alice']);
    chat.child.stdin.write('good\nbad\n');
    expect(await chat.done).toMatchObject({
      code: 4,
      stdout: 'alice: GOOD\n',
      stderr: expect.stringMatching(/Line 2 was not confirmed.*no thanks/),
    });
  });

  it('stops on a signal while it waits for a friend', async () => {
    const { bob, listening } = await makeNodes();
    await listening.close();
    const chat = bob.start(['chat', 'alice', '--retries', '1000']);
    await until(() => chat.output().stderr.includes('Trying again'));
    chat.child.kill('SIGINT');
    expect((await chat.done).code).toBe(130);
  });
});

describe('the library', () => {
  const node = (...args: string[]) =>
    promisify(execFile)(process.execPath, args, { cwd: path.resolve(import.meta.dirname, '../..') });

  it('runs the example, prints nothing of its own and lets the process end', async () => {
    expect(await node('dist/examples/peer-fetch.js')).toEqual({
      stdout: 'The worker fetched model.bin: 8388608 bytes, identical.\n',
      stderr: '',
    });
  });

  it('checks the types of what is sent and handled', async () => {
    const flags = [
      '--ignoreConfig',
      '--noEmit',
      '--strict',
      '--skipLibCheck',
      '--module',
      'nodenext',
      '--types',
      'node',
    ];
    expect((await node('node_modules/typescript/bin/tsc', ...flags, 'test/peer/message-types.ts')).stdout).toBe('');
  });
});
