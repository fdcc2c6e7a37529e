// The limit to compare with: sockets straight into a file, with a CRC but no other check, no map and no command line.
// Arguments: URL, size, output file, threads.
import fs from 'node:fs';
import net from 'node:net';
import { crc32 } from '@node-rs/crc32';
import { isMainThread, Worker, workerData } from 'node:worker_threads';

interface Share {
  url: string;
  fd: number;
  start: number;
  end: number;
}

function fetchShare({ url, fd, start, end }: Share): void {
  const { port, pathname } = new URL(url);
  const buffer = Buffer.allocUnsafeSlow(256 * 1024);
  let position = start;
  let isInBody = false;
  let crc = 0;
  const callback = (length: number): boolean => {
    const from = isInBody ? 0 : buffer.indexOf('\r\n\r\n') + 4;
    isInBody = true;
    crc = crc32(buffer.subarray(from, length), crc);
    position += fs.writeSync(fd, buffer, from, length - from, position);
    return true;
  };
  const socket = net.connect({ host: '127.0.0.1', port: Number(port), onread: { buffer, callback } });
  socket.write(
    `GET ${pathname} HTTP/1.1\r\nHost: bench\r\nConnection: close\r\nRange: bytes=${start}-${end - 1}\r\n\r\n`,
  );
}

if (isMainThread) {
  const [url = '', size, out = '', threads] = process.argv.slice(2);
  const fd = fs.openSync(out, 'w');
  const edge = (index: number): number => Math.floor((Number(size) * index) / Number(threads));
  const share = (index: number): Share => ({ url, fd, start: edge(index), end: edge(index + 1) });
  for (let index = 1; index < Number(threads); index++)
    new Worker(new URL(import.meta.url), { workerData: share(index) });
  fetchShare(share(0));
} else fetchShare(workerData as Share);
