// Stands in for ssh: it tells a loopback port its arguments, and then joins that to its standard streams.
import net from 'node:net';

const [port, ...args] = process.argv.slice(2);
if (process.env.SSH_SAYS) {
  net.connect(Number(port), '127.0.0.1').end(`${JSON.stringify(args)}\n`, () => process.exit(255));
  console.error(process.env.SSH_SAYS);
} else {
  const socket = net.connect(Number(port), '127.0.0.1').on('error', () => {});
  socket.write(`${JSON.stringify(args)}\n`);
  process.stdout.on('error', () => process.exit(255));
  process.stdin.pipe(socket).pipe(process.stdout);
  socket.on('close', () => process.stdin.destroy());
}
