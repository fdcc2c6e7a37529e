// The web server of the checks, with and without TLS.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { generate } from 'selfsigned';

/** Enough for the threads, and for the native CRC. */
export const LARGE = randomBytes(40 * 2 ** 20);
export const smallFile = (index) => LARGE.subarray(index * 1000, index * 1000 + 3000);

export async function startOrigin() {
  const state = { isHalting: true };
  const answer = (request, response) => {
    const [, name, index] = request.url.split('/');
    const body = name === 'small' ? smallFile(Number(index)) : LARGE;
    const [first = 0, last = Infinity] = request.headers.range?.match(/\d+/g).map(Number) ?? [];
    const range = body.subarray(first, last + 1);
    response.writeHead(206, {
      etag: '"1"',
      'last-modified': 'Wed, 01 Jan 2020 00:00:00 GMT',
      'content-length': range.length,
      'content-range': `bytes ${first}-${first + range.length - 1}/${body.length}`,
    });
    const half = LARGE.length / 2;
    if (name === 'halting' && state.isHalting && first + range.length > half)
      return void response.write(body.subarray(first, half));
    if (name === 'small') return void response.end(range);
    // The pause makes a download last until it has a map, and its threads are up.
    response.write(range.subarray(0, 1));
    setTimeout(() => response.end(range.subarray(1)), first === 0 ? 400 : 10);
  };
  const pems = await generate([{ name: 'commonName', value: 'origin' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
  });
  const servers = [http.createServer(answer), https.createServer({ key: pems.private, cert: pems.cert }, answer)];
  await Promise.all(servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));
  return {
    state,
    ca: pems.cert,
    urls: ['http', 'https'].map((scheme, index) => `${scheme}://127.0.0.1:${servers[index].address().port}`),
    close: () => servers.forEach((server) => server.close().closeAllConnections()),
  };
}
