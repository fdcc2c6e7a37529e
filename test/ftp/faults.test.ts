import { once } from 'node:events';
import net from 'node:net';
import readline from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import type { EngineOptions } from '../../src/index.js';
import { fetchFolder, newEngine } from '../folders/support.js';
import { expectFile, filesIn, MiB, randomBytes, tempDir } from '../support/files.js';

const BODY = randomBytes(3 * MiB);

interface Script {
  /** Replies in place of the usual ones, by command. */
  replies?: Record<string, (usual: string, argument: string) => string>;
  /** What RETR sends, and the reply that follows. Without one, the server goes silent. */
  send?: (offset: number, count: number) => [Buffer, string?];
  listing?: string;
}

async function listen(onSocket: (socket: net.Socket) => void, host = '127.0.0.1', port = 0) {
  const sockets: net.Socket[] = [];
  const server = net.createServer((socket) => (sockets.push(socket.on('error', () => {})), onSocket(socket)));
  onTestFinished(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  await once(server.listen(port, host), 'listening');
  return { server, port: (server.address() as net.AddressInfo).port };
}

async function startFtp({
  replies = {},
  send = (offset) => [BODY.subarray(offset), '226 Done'],
  listing = '',
}: Script) {
  const commands: string[] = [];
  let count = 0;
  const { port } = await listen(async (control) => {
    const passive = await listen(() => {});
    // PASV names this one, which hangs up.
    await listen((socket) => socket.destroy(), '127.0.0.2', passive.port);
    let data: Promise<net.Socket[]>;
    let offset = 0;
    const say = (reply: string) => control.write(`${reply}\r\n`);
    const usual: Record<string, string> = {
      SIZE: `213 ${BODY.length}`,
      MDTM: '213 20200102030405',
      REST: '350 Ok',
      EPSV: `229 Ok (|||${passive.port}|)`,
      PASV: `227 Ok (127,0,0,2,${passive.port >> 8},${passive.port & 255})`,
    };
    say('220 Hello');
    readline
      .createInterface(control)
      .on('error', () => {})
      .on('line', async (line) => {
        const [verb = '', argument = ''] = line.split(/ (.*)/);
        commands.push(line);
        if (verb === 'EPSV' || verb === 'PASV') [data, offset] = [once(passive.server, 'connection'), 0];
        if (verb === 'REST') offset = Number(argument);
        const reply = usual[verb] ?? '200 Ok';
        if (verb !== 'RETR' && verb !== 'MLSD') return void say(replies[verb]?.(reply, argument) ?? reply);
        const [socket] = await data;
        const [bytes, last] = verb === 'MLSD' ? [Buffer.from(listing), '226 Done'] : send(offset, ++count);
        say('150 Here');
        if (last)
          socket!
            .on('close', () => say(last))
            .resume()
            .end(bytes);
        else socket!.write(bytes);
      });
  });
  const url = `ftp://127.0.0.1:${port}/file`;
  const get = (options?: EngineOptions) =>
    newEngine({ connections: 1, ...options }).download(url, { dir: tempDir() }).done;
  return { url, get, commands };
}

test.each([
  ['says that it broke', '426 Broken'],
  ['calls it complete', '226 Done'],
  ['goes silent', undefined],
])('a transfer that is cut goes on where it was, if the server %s', async (_, last) => {
  const { get, commands } = await startFtp({
    send: (offset, count) =>
      count <= 2 ? [BODY.subarray(offset, offset + 500_000), last] : [BODY.subarray(offset), '226 Done'],
  });
  expectFile((await get({ timeoutMs: 500 })).path, BODY);
  expect(commands).toContain('REST 1000000');
});

test('a file that changes between two transfers is fetched anew', async () => {
  const newer = randomBytes(BODY.length, 2);
  let hasChanged = false;
  const { get } = await startFtp({
    replies: { MDTM: (usual) => (hasChanged ? '213 20210102030405' : usual) },
    send: (offset) =>
      hasChanged ? [newer.subarray(offset), '226 Done'] : ((hasChanged = true), [BODY.subarray(0, MiB), '426 Broken']),
  });
  expectFile((await get()).path, newer);
});

test.each([1_000, BODY.length - 1])('more bytes than the stated %i are no file', async (size) => {
  const { get } = await startFtp({ replies: { SIZE: () => `213 ${size}` } });
  await expect(get({ retries: 1 })).rejects.toMatchObject({ code: 'PROTOCOL' });
});

test('a server that agrees to an offset and ignores it gives no wrong file', async () => {
  const { get } = await startFtp({
    send: (_, count) => (count === 1 ? [BODY.subarray(0, MiB), '426 Broken'] : [BODY, '226 Done']),
  });
  await expect(get({ retries: 2 })).rejects.toMatchObject({ code: 'PROTOCOL' });
});

test('the data connection goes to the server, whatever address PASV names', async () => {
  const { get } = await startFtp({ replies: { EPSV: () => '502 No' } });
  expectFile((await get({ retries: 0 })).path, BODY);
});

test('a name that would leave the folder or end a command fails alone', async () => {
  const lines = [
    'type=file;modify=20200102030405; good',
    'type=file;modify=20200102030405; a\0b',
    '-rw-r--r-- 1 0 0 1 Jan 02 2020 ../out',
    'lrwxrwxrwx 1 0 0 1 Jan 02 2020 link -> /etc',
    'nonsense',
  ];
  const { url } = await startFtp({ listing: lines.join('\r\n') });
  const { dir, failures } = await fetchFolder(url);
  expect([filesIn(dir), failures.length]).toEqual([['file/good'], 4]);
});

test('a line break in the URL, and an HTTP proxy, are refused before any connection', async () => {
  const { url, get, commands } = await startFtp({});
  for (const bad of [`${url}%0D%0ADELE%20x`, url.replace('//', '//a%0Ab:c@')])
    await expect(newEngine().download(bad, { dir: tempDir() }).done).rejects.toMatchObject({ code: 'INVALID_INPUT' });
  await expect(get({ proxy: `http://${new URL(url).host}` })).rejects.toThrow('socks5://');
  expect(commands).toEqual([]);
});
