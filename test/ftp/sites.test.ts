// What FTP servers do besides the usual.
import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import readline from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { fetchFolder, newEngine } from '../folders/support.js';
import { runCli } from '../support/cli.js';
import { filesIn, tempDir } from '../support/files.js';
import { contentOf } from '../sync/support.js';

const FILES: Record<string, string> = { '/d/a.nc': 'A', '/d/sub/b.nc': 'BB' };
const TREE = { 'd/a.nc': 'A', 'd/sub/b.nc': 'BB' };

interface Session {
  cwd: string;
  entries: { name: string; size: number | undefined }[];
  control: net.Socket;
}
/** A string is a reply, and an array the lines of a data connection. Without a result, the usual is done. */
type Commands = Record<string, (argument: string, session: Session) => string | string[] | undefined>;

async function listen(onSocket?: (socket: net.Socket) => void) {
  const server = net.createServer((socket) => onSocket?.(socket.on('error', () => {}))).unref();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { server, port: (server.address() as net.AddressInfo).port };
}

const unix =
  (date = 'Mar 02  2020') =>
  (_: string, { entries }: Session) =>
    entries.map(({ name, size }) => `${size ? '-' : 'd'}rw-r--r-- 1 a b ${size ?? 0} ${date} ${name}`);

async function startFtp(commands: Commands) {
  const seen: string[] = [];
  const { port } = await listen((control) => void serve(control).catch(() => {}));
  async function serve(control: net.Socket) {
    let [cwd, data] = ['/', Promise.resolve<net.Socket[]>([])];
    const namesIn = (folder: string) =>
      Object.keys(FILES).filter((name) => name.startsWith(path.posix.join(folder, '/')));
    control.write('220 Hello\r\n');
    for await (const line of readline.createInterface(control).on('error', () => {})) {
      seen.push(line);
      const [verb = '', argument = ''] = line.split(/ (.*)/);
      const at = path.posix.resolve(cwd, argument);
      const names = new Set(namesIn(cwd).map((name) => path.posix.relative(cwd, name).split('/')[0]!));
      const entries = [...names].map((name) => ({ name, size: FILES[path.posix.join(cwd, name)]?.length }));
      const usual: Commands = {
        USER: () => '230 In',
        TYPE: () => '200 Ok',
        NOOP: () => '200 Ok',
        PWD: () => '257 "/"',
        CWD: () => (namesIn(at).length > 0 ? ((cwd = at), '250 Ok') : '550 No such folder'),
        SIZE: () => (FILES[at] ? `213 ${FILES[at].length}` : '550 No such file'),
        RETR: () => (FILES[at] ? [] : '550 No such file'),
        LIST: unix(),
      };
      let result =
        commands[verb]?.(argument, { cwd, entries, control }) ?? usual[verb]?.(argument, { cwd, entries, control });
      if (result === undefined && /^(?:EPSV|PASV)$/.test(verb)) {
        const { server, port: number } = await listen(() => {});
        data = once(server, 'connection');
        result = verb === 'EPSV' ? `229 (|||${number}|)` : `227 (127,0,0,1,${number >> 8},${number & 255})`;
      }
      if (Array.isArray(result)) {
        control.write('150 Here\r\n');
        const [socket] = await data;
        await once(
          socket!.resume().end(verb === 'RETR' ? FILES[at]! : result.map((each) => `${each}\r\n`).join('')),
          'close',
        );
      }
      control.write(`${Array.isArray(result) ? '226 Done' : (result ?? '502 Unknown')}\r\n`);
    }
  }
  return {
    url: `ftp://127.0.0.1:${port}/d`,
    seen,
    fetches: () => seen.filter((line) => line.startsWith('RETR')).length,
  };
}

test.each<[string, Commands]>([
  [
    'facts in capitals',
    { MLSD: (_, { entries }) => entries.map(({ name, size }) => `TYPE=${size ? 'FILE' : 'DIR'}; ${name}`) },
  ],
  ['no facts', { MLSD: (_, { entries }) => entries.map(({ name }) => ` ${name}`) }],
  ['a total', { LIST: (...given) => ['Total 8', ...unix()(...given)] }],
  ['only a total for -a', { LIST: (option) => (option ? ['total 0'] : undefined) }],
  ['a complaint for -a', { LIST: (option) => (option ? ['ls: -a: No such file or directory'] : undefined) }],
  [
    'whole paths',
    {
      MLSD: (_, { cwd, entries }) =>
        entries.map(({ name, size }) => `type=${size ? 'file' : 'dir'};x.owner=A B; ${cwd}/${name}`),
    },
  ],
  ['an EPSV port that is shut', { EPSV: () => '229 (|||1|)' }],
  ['an EPSV that fails', { EPSV: () => '425 No' }],
  ['a hang-up at EPSV', { EPSV: (_, { control }) => (control.destroy(), '') }],
])('a server with %s', async (_, commands) => {
  const { dir, failures } = await fetchFolder((await startFtp(commands)).url, { retries: 2 });
  expect([failures, contentOf(dir)]).toEqual([[], TREE]);
});

test.each([
  ['450 No files found', []],
  ['550 No such file or directory', []],
  ['550 Permission denied', [expect.stringMatching(/sub cannot be read.*550 "Permission denied"/)]],
  ['550 Directory not found or not accessible', [expect.stringContaining('sub cannot be read')]],
  ['', [expect.stringContaining('sub cannot be read')]],
])('a folder that answers "%s"', async (reply, expected) => {
  const LIST: Commands[string] = (_, { cwd, control }) => (cwd === '/d' ? undefined : reply || (control.destroy(), ''));
  const { dir, failures } = await fetchFolder((await startFtp({ LIST })).url, { retries: 1 });
  expect([failures, filesIn(dir)]).toEqual([expected, ['d/a.nc']]);
});

test('without MDTM, the time of the listing shows a file unchanged, also once that has only its day', async () => {
  let date = '2020-03-02 10:30';
  const { url, fetches } = await startFtp({ LIST: (...given) => unix(date)(...given) });
  const { dir } = await fetchFolder(url);
  for (date of [date, 'Mar 02  2020'])
    expect(await fetchFolder(url, {}, { dir })).toMatchObject({ skipped: 2, failures: [] });
  expect(fetches()).toBe(2);
  date = '2020-03-02 10:31';
  await fetchFolder(url, {}, { dir, overwrite: true });
  expect(fetches()).toBeGreaterThan(2);
});

test('without MDTM, one file has the time of MLST', async () => {
  const { url } = await startFtp({ MLST: () => '250-Of it\r\n modify=20200302103000; a.nc\r\n250 End' });
  expect((await newEngine().stat(`${url}/a.nc`, {})).modifiedMs).toBe(Date.UTC(2020, 2, 2, 10, 30));
});

test('an error quotes the server, but not the password', async () => {
  const { url } = await startFtp({ USER: () => '331 Go on', PASS: (password) => `530 ${password} has \x1bexpired` });
  const getting = newEngine().download(`${url.replace('//', '//ann:hush@')}/a.nc`, { dir: tempDir() }).done;
  await expect(getting).rejects.toThrow('530 "*** has \ufffdexpired"');
});

test.each([[[]], [['-r']]])('a wildcard names the --include that works (%j)', async (flags) => {
  const [{ url }, cwd] = [await startFtp({}), tempDir()];
  const { code, stderr } = await runCli(['get', ...flags, `${url}/*/?.nc`], { cwd });
  const [, folder, glob] = /use: -r '(.*)' --include '(.*)'/.exec(stderr)!;
  expect([code, (await runCli(['get', '-r', folder!, '--include', glob!], { cwd })).code]).toEqual([3, 0]);
  expect(filesIn(cwd)).toEqual(['d/sub/b.nc']);
});

test('--include tells of a link that it has not entered', async () => {
  const { url } = await startFtp({
    LIST: (_, { cwd }) => (cwd === '/d' ? ['lrwxrwxrwx 1 a b 1 Mar 02  2020 sub -> ../v2'] : undefined),
  });
  expect((await fetchFolder(url, {}, { include: ['*.nc'] })).warnings).toContainEqual(
    expect.stringMatching(/link sub.*--links follow/),
  );
  const followed = await fetchFolder(url, {}, { include: ['*.nc'], links: 'follow' });
  expect([followed.warnings, filesIn(followed.dir)]).toEqual([[], ['d/sub/b.nc']]);
});
