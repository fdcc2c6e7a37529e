import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished, vi } from 'vitest';

export const word = (value: number) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');
export const text = (value: string | Buffer) => Buffer.concat([word(Buffer.byteLength(value)), Buffer.from(value)]);
export const packet = (type: number, id: number, ...fields: Buffer[]) =>
  text(Buffer.concat([Buffer.of(type), word(id), ...fields]));

export interface MockFile {
  body: Buffer;
  seconds?: number;
}

export interface Quirks {
  /** The most bytes in one reply. */
  mostRead?: number;
  /** The replies to requests that came together are sent last first. */
  isReversed?: boolean;
  /** Names are listed without attributes, and FSTAT is not known. */
  isSparse?: boolean;
  greeting?: string;
  /** Called before each read. A number is answered as a status, and `hang up` or `fall silent` is done. */
  onRead?: (path: string, offset: number) => number | 'hang up' | 'fall silent' | void;
}

/** An SFTP server of `files`, by their absolute paths, which the stand-in for ssh reaches. */
export async function startMockSftp(files: Record<string, MockFile>, quirks: Quirks = {}) {
  const seen = { logins: [] as string[][], mostReads: 0, openHandles: 0 };
  const below = (folder: string) => [
    ...new Set(
      Object.keys(files).flatMap((at) => (at.startsWith(`${folder}/`) ? at.split('/')[folder.split('/').length]! : [])),
    ),
  ];
  const attributesOf = (at: string) => {
    const { body, seconds = 1e9 } = files[at] ?? {};
    if (!body && below(at).length === 0) return undefined;
    return Buffer.concat([13, 0, body?.length ?? 0, body ? 0o100644 : 0o40755, 0, seconds].map(word));
  };

  const serve = (socket: net.Socket) => {
    const handles = new Map<string, { at: string; isRead?: boolean }>();
    let [rest, isNew, count] = [Buffer.alloc(0), true, 0];
    const answer = (request: Buffer): Buffer => {
      const [type, id] = [request[0], request.readUInt32BE(1)];
      if (type === 1) return Buffer.concat([Buffer.from(quirks.greeting ?? ''), packet(2, 3)]);
      const status = (code: number) => packet(101, id, word(code), text(`status\x1b${code}`), text(''));
      const name = request.toString('utf8', 9, 9 + request.readUInt32BE(5));
      const open = handles.get(name)!;
      if (type === 4) return (seen.openHandles--, handles.delete(name), status(0));
      if (type === 5) {
        const [offset, length] = [-8, -4].map((at) => request.readUInt32BE(request.length + at)) as [number, number];
        const fault = quirks.onRead?.(open.at, offset);
        if (fault === 'hang up') socket.destroy();
        if (fault === 'fall silent') socket.cork();
        if (typeof fault === 'number') return status(fault);
        const bytes = files[open.at]!.body.subarray(offset, offset + Math.min(length, quirks.mostRead ?? length));
        return bytes.length > 0 ? packet(103, id, text(bytes)) : status(1);
      }
      if (type === 8) return quirks.isSparse ? status(8) : packet(105, id, attributesOf(open.at)!);
      if (type === 12) {
        if (open.isRead) return status(1);
        open.isRead = true;
        const attributes = (each: string) => (quirks.isSparse ? word(0) : attributesOf(`${open.at}/${each}`)!);
        const names = below(open.at).map((each) => Buffer.concat([text(each), text(''), attributes(each)]));
        return packet(104, id, word(names.length), ...names);
      }
      if (!attributesOf(name)) return status(2);
      if (type === 17) return packet(105, id, attributesOf(name)!);
      seen.openHandles++;
      handles.set(`${++count}`, { at: name });
      return packet(102, id, text(`${count}`));
    };
    socket.on('error', () => {});
    socket.on('data', (bytes) => {
      rest = Buffer.concat([rest, bytes]);
      if (isNew) seen.logins.push(JSON.parse(rest.toString('utf8', 0, rest.indexOf('\n'))));
      if (isNew) [rest, isNew] = [rest.subarray(rest.indexOf('\n') + 1), false];
      const replies = [];
      for (let end; rest.length >= 4 && rest.length >= (end = 4 + rest.readUInt32BE()); rest = rest.subarray(end))
        replies.push(answer(rest.subarray(4, end)));
      seen.mostReads = Math.max(seen.mostReads, replies.filter((reply) => reply[4] === 103).length);
      socket.write(Buffer.concat(quirks.isReversed ? replies.reverse() : replies));
    });
  };

  const server = net.createServer(serve);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as net.AddressInfo;
  const env = { BLOCKHAUL_SSH: `"${process.execPath}" '${import.meta.dirname}/stand-in-ssh.mjs' ${port}` };
  vi.stubEnv('BLOCKHAUL_SSH', env.BLOCKHAUL_SSH);
  onTestFinished(() => void (server.close(), vi.unstubAllEnvs()));
  return { seen, env };
}
