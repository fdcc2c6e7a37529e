import { expect, test } from 'vitest';
import { startOrigin } from '../support/origin.js';
import { runProgram } from '../support/program.js';

const CONNECTION = new URL('../../dist/src/http/connection.js', import.meta.url);

test('a connection keeps its process alive while an answer is due, and not while it is idle', async () => {
  const { port } = await startOrigin(({ send }) => void setTimeout(() => send(Buffer.from('body')), 100));
  const { stdout } = await runProgram(`
    const { HttpConnection } = await import('${CONNECTION}');
    const connection = new HttpConnection({ host: '127.0.0.1', port: ${port} }, { timeoutMs: 60_000 });
    const exchange = { room: () => Infinity, onResponse() {}, onBody: (bytes) => console.log(String(bytes)) };
    for (let count = 0; count < 2; count++) {
      await new Promise((onEnd) => connection.send('GET / HTTP/1.1\\r\\nHost: a\\r\\n\\r\\n', { ...exchange, onEnd }));
    }
    process.on('exit', () => console.log('still open:', connection.isOpen));`);
  expect(stdout).toBe('body\nbody\nstill open: true\n');
});
