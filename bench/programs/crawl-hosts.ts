// Many hosts on loopback addresses, some of them dead. Arguments: port, number of hosts.
import net from 'node:net';
import { addressOf, bodyOf, fateOf } from '../support/crawl.js';

const [port, count] = process.argv.slice(2).map(Number);

// Downwards, so that the first host's socket shows that all are up.
for (let host = count! - 1; host >= 0; host--) {
  const fate = fateOf(host);
  if (fate === 'refuses') continue;
  const body = fate === 'live' ? bodyOf(host) : '';
  const status = fate === 'live' ? '200 OK' : '404 Not Found';
  const response = `HTTP/1.1 ${status}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
  const server = net.createServer((socket) => {
    socket.on('error', () => {}).on('data', () => fate === 'silent' || socket.write(response));
  });
  server.listen(port, addressOf(host));
}
