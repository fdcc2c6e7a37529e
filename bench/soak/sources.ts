import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import path from 'node:path';
import { seededRandom } from '../support/random.js';

async function listen(server: net.Server): Promise<number> {
  await once(server.unref().listen(0, '127.0.0.1'), 'listening');
  return (server.address() as net.AddressInfo).port;
}

/** A web server for the files in `root`. Returns its port. */
function serveFiles(root: string): Promise<number> {
  return listen(
    http.createServer((request, response) => {
      const file = path.join(root, path.basename(request.url!));
      const { size, mtime } = fs.statSync(file);
      const [start = 0, last = size] = request.headers.range?.match(/\d+/g)?.map(Number) ?? [];
      const end = Math.min(last, size - 1);
      const framing = { 'content-length': end - start + 1, 'content-range': `bytes ${start}-${end}/${size}` };
      // A weak file keeps its ETag when it changes.
      const validators = request.url!.includes('weak')
        ? { etag: 'W/"same"' }
        : { etag: `"${size}"`, 'last-modified': mtime.toUTCString() };
      response.writeHead(206, { ...framing, ...validators });
      const body = fs.createReadStream(file, { start, end });
      response.on('close', () => body.destroy());
      body.pipe(response);
    }),
  );
}

const MEAN_BYTES_TO_A_FAULT = 12 << 20;
const SHARE_OF_STALLS = 0.15;

/** A relay in which every connection is reset, or falls silent, after a random number of bytes. Returns its port. */
function unreliableRelay(targetPort: number, random: () => number, count: (fault: string) => void): Promise<number> {
  return listen(
    net.createServer({ noDelay: true }, (client) => {
      const server = net.connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
      let bytesLeft = -Math.log(1 - random()) * MEAN_BYTES_TO_A_FAULT;
      const fault = random() < SHARE_OF_STALLS ? 'stall' : 'reset';
      client.on('error', () => {}).on('close', () => server.destroy());
      server.on('error', () => client.destroy());
      client.pipe(server).pipe(client);
      server.on('data', function countDown(bytes: Buffer) {
        if ((bytesLeft -= bytes.length) > 0) return;
        count(fault);
        server.off('data', countDown).unpipe(client);
        if (fault === 'reset') client.resetAndDestroy();
      });
    }),
  );
}

// Runs as a child of the soak, so that its sockets and memory are not counted as the engine's.
const [root = '', peerPort, seed] = process.argv.slice(2);
const random = seededRandom(Number(seed));
const count = (fault: string): void => void process.send!(fault);
const web = await unreliableRelay(await serveFiles(root), random, count);
process.send!({ web, peer: await unreliableRelay(Number(peerPort), random, count) });
process.on('disconnect', () => process.exit());
