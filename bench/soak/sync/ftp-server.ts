import { once } from 'node:events';
import net from 'node:net';
import readline from 'node:readline';
import type { SourceTree } from './tree.js';
import type { FaultPicker } from './web-server.js';

const ignore = (): void => {};
const timeOf = (ms: number): string => new Date(ms).toISOString().replace(/\D/g, '').slice(0, 14);

/** What a command sends on the data connection, and the reply that follows. */
type Sending = [bytes: Buffer, closing: string];

function listing(tree: SourceTree, folder: string, faultOf: FaultPicker): Sending {
  const lines = (tree.namesIn(folder) ?? []).map((name) => {
    const file = tree.files.get(folder ? `${folder}/${name}` : name);
    return file
      ? `type=file;size=${file.bytes.length};modify=${timeOf(file.modifiedMs)}; ${name}\r\n`
      : `type=dir; ${name.slice(0, -1)}\r\n`;
  });
  const closing = faultOf([
    '226 Transfer done (but failed to open directory).',
    '226 Output truncated to 1 matches',
    '426 Broken',
  ]);
  return [Buffer.from(lines.slice(0, closing ? 1 : undefined).join('')), closing ?? '226 Done'];
}

async function serve(control: net.Socket, tree: SourceTree, faultOf: FaultPicker): Promise<void> {
  const passive = net.createServer((socket) => socket.on('error', ignore));
  control.on('error', ignore).on('close', () => passive.close());
  await once(passive.listen(0, '127.0.0.1'), 'listening');
  if (control.closed) return void passive.close();
  const say = (reply: string): unknown => control.write(`${reply}\r\n`);
  let data: Promise<unknown[]>;
  let [folder, offset] = ['', 0];

  async function send([bytes, closing]: Sending): Promise<void> {
    const [socket] = (await data) as [net.Socket];
    say('150 Here');
    socket
      .on('close', () => say(closing))
      .resume()
      .end(bytes);
  }

  function answer(verb: string, argument: string): string | Sending {
    const at = argument.replace(/^\/?data\/?/, '').replace(/\/$/, '');
    const file = tree.files.get(at);
    if (verb === 'PWD') return '257 "/"';
    if (verb === 'REST') return ((offset = Number(argument)), '350 Ok');
    if (verb === 'CWD') return tree.namesIn(at) && !faultOf(['refused']) ? ((folder = at), '250 Ok') : '550 No';
    if (verb === 'MLSD') return listing(tree, folder, faultOf);
    if (verb === 'EPSV') {
      [data, offset] = [once(passive, 'connection'), 0];
      return `229 Ok (|||${(passive.address() as net.AddressInfo).port}|)`;
    }
    if (!['SIZE', 'MDTM', 'RETR'].includes(verb)) return '200 Ok';
    if (!file) return '550 No';
    if (verb !== 'RETR') return `213 ${verb === 'SIZE' ? file.bytes.length : timeOf(file.modifiedMs)}`;
    const rest = file.bytes.subarray(offset);
    const fault = faultOf(['550 No', '426 Broken', '226 Done']);
    if (fault === '550 No') return fault;
    return fault ? [rest.subarray(0, rest.length >> 1), fault] : [rest, '226 Done'];
  }

  say('220 Hello');
  readline
    .createInterface(control)
    .on('error', ignore)
    .on('line', (line) => {
      const [verb = '', argument = ''] = line.split(/ (.*)/);
      const reply = answer(verb, argument);
      if (typeof reply === 'string') say(reply);
      else void send(reply);
    });
}

/** The tree is /data. */
export function createFtpServer(tree: SourceTree, faultOf: FaultPicker): net.Server {
  return net.createServer({ noDelay: true }, (control) => void serve(control, tree, faultOf));
}
