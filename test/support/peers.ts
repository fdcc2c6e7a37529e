import { once } from 'node:events';
import fs from 'node:fs';
import type http from 'node:http';
import https from 'node:https';
import net, { type AddressInfo } from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { onTestFinished } from 'vitest';
import { loadIdentity } from '../../src/peer/identity/identity.js';
import { createNode, FriendBook, type ListenOptions, type NodeOptions } from '../../src/peer/index.js';
import { runCli, startCli, until } from './cli.js';
import { sha256, tempDir } from './files.js';

/** A home with a key, and ways to run the command line as its owner. */
export async function makePerson(name: string) {
  const cwd = tempDir();
  const home = path.join(cwd, 'home');
  const identity = await loadIdentity(home);
  const book = new FriendBook(home);
  const options = { cwd, env: { BLOCKHAUL_HOME: home } };
  const start = (args: string[], more = {}) => startCli(args, { ...options, ...more });
  return {
    name,
    cwd,
    home,
    identity,
    id: identity.id,
    book,
    start,
    run: (args: string[], more = {}) => runCli(args, { ...options, ...more }),
    befriend: (other: { name: string; id: string }, port?: number) =>
      book.add({ name: other.name, id: other.id, address: port ? `127.0.0.1:${port}` : undefined }),
    async serve(args: string[], { listen = '127.0.0.1:0', ...more }: { listen?: string; prefix?: string[] } = {}) {
      const server = start(['serve', '--listen', listen, ...args], more);
      const announced = () => /Listening on \S+:(\d+)/.exec(server.output().stderr);
      await until(() => announced() ?? server.child.exitCode !== null);
      if (!announced()) throw new Error(server.output().stderr);
      return { ...server, port: Number(announced()![1]) };
    },
    async node(nodeOptions: NodeOptions = {}) {
      const node = await createNode({ home, retries: 1, threads: 0, ...nodeOptions });
      onTestFinished(() => node.close());
      return node;
    },
  };
}

export type Person = Awaited<ReturnType<typeof makePerson>>;

/** Alice will listen, and knows Bob. */
export async function makeFriends() {
  const [alice, bob] = await Promise.all([makePerson('alice'), makePerson('bob')]);
  await alice.befriend(bob);
  return { alice, bob };
}

/** Two nodes in this process: `server` is Alice's and listens, `client` is Bob's. */
export async function makeNodes(
  listen: ListenOptions = {},
  options: { server?: NodeOptions; client?: NodeOptions } = {},
) {
  const { alice, bob } = await makeFriends();
  const server = await alice.node(options.server);
  const listening = await server.listen({ host: '127.0.0.1', port: 0, ...listen });
  await bob.befriend(alice, listening.port);
  return { alice, bob, server, listening, port: listening.port, client: await bob.node(options.client) };
}

async function listenUntilTestEnds(server: net.Server) {
  const sockets = new Set<net.Socket>();
  server.on('connection', (socket: net.Socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => {
    cut();
    server.close();
  });
  return { port: (server.address() as AddressInfo).port, cut };
}

/** A relay to a port, which counts bytes. `freeze` makes the present connections carry nothing more, not even a close. */
export async function startRelay(port: number) {
  const state = { bytes: 0, connections: 0, frozen: 0 };
  const server = net.createServer((near) => {
    const number = ++state.connections;
    const far = net.connect(port, '127.0.0.1').on('error', () => {});
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.setNoDelay().on('close', () => number > state.frozen && to.destroySoon());
      to.on('drain', () => from.resume());
      from.on('data', (chunk) => {
        if (number <= state.frozen) return;
        state.bytes += chunk.length;
        if (!to.write(chunk)) from.pause();
      });
    }
  });
  return { ...(await listenUntilTestEnds(server)), state, freeze: () => void (state.frozen = state.connections) };
}

/** A peer with this person's key that answers as it likes. */
export function startMockPeer({ identity }: Person, handle: http.RequestListener) {
  return listenUntilTestEnds(https.createServer({ key: identity.key, cert: identity.cert }, handle));
}

export async function connectAs(person: Person | undefined, port: number, options: tls.ConnectionOptions = {}) {
  const { key, cert } = person?.identity ?? {};
  const socket = tls.connect({ host: '127.0.0.1', port, key, cert, rejectUnauthorized: false, ...options });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  return socket.on('error', () => {});
}

/** Everything that a socket gets until it closes. */
export async function readToEnd(socket: net.Socket) {
  const chunks: Buffer[] = [];
  socket.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  if (!socket.closed) await new Promise((resolve) => socket.once('close', resolve));
  return Buffer.concat(chunks);
}

/** One request, with its target sent exactly as it is written. */
export async function askAs(
  person: Person,
  port: number,
  target: string,
  options: https.RequestOptions & { body?: string } = {},
) {
  const { key, cert } = person.identity;
  const request = https.request({
    host: '127.0.0.1',
    port,
    path: target,
    key,
    cert,
    rejectUnauthorized: false,
    agent: false,
    ...options,
  });
  const [answer] = (await once(request.end(options.body), 'response')) as [http.IncomingMessage];
  const bytes = Buffer.concat(await answer.toArray());
  return { status: answer.statusCode, headers: answer.headers, bytes, text: bytes.toString() };
}

/** Makes files, and the folders above them. */
export function writeTree(root: string, files: Record<string, string | Buffer>) {
  fs.mkdirSync(root, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
    fs.writeFileSync(path.join(root, name), content);
  }
  return root;
}

/** All that should survive a transfer, for everything below `root`. Names are read as bytes. */
export function snapshot(root: string | Buffer, found: Record<string, string> = {}, prefix = '') {
  for (const name of fs.readdirSync(root, 'buffer')) {
    const file = Buffer.concat([Buffer.from(root), Buffer.from('/'), name]);
    const stats = fs.lstatSync(file);
    const key = prefix + name.toString('latin1');
    const content = stats.isSymbolicLink()
      ? fs.readlinkSync(file, 'latin1')
      : stats.isFile() && sha256(fs.readFileSync(file));
    found[key] = `${stats.mode.toString(8)} ${Math.round(stats.mtimeMs / 1000)} ${content}`;
    if (stats.isDirectory()) snapshot(file, found, `${key}/`);
  }
  return found;
}
