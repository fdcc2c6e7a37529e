import { once } from 'node:events';
import net from 'node:net';
import path from 'node:path';
import { createNode, FriendBook } from '../../../src/peer/index.js';
import { createFtpServer } from './ftp-server.js';
import type { SourceTree } from './tree.js';
import { createWebServer, type FaultPicker } from './web-server.js';

export const SOURCE_KINDS = ['index', 'webdav', 'ftp', 's3', 'hub', 'peer', 'send'] as const;
export type SourceKind = (typeof SOURCE_KINDS)[number];

/** A place that has the tree, and the command that brings it into `copy/data`. */
export interface Source {
  command: string[];
  env: Record<string, string>;
  /** A change that keeps size and time can be seen. */
  hasEtags: boolean;
  /** Called after each change of the tree. */
  update(): void;
  /** Resolves once nothing writes to the copy any more. */
  settle(): Promise<void>;
  close(): Promise<void>;
}

/** Returns the port, and what closes the server with all its connections. */
async function listen(server: net.Server): Promise<[number, () => void]> {
  const sockets = new Set<net.Socket>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return [(server.address() as net.AddressInfo).port, close];
}

function createRelay(port: number, faultOf: FaultPicker): net.Server {
  return net.createServer({ noDelay: true }, (client) => {
    const server = net.connect({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ] as const) {
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
      from.on('data', () => faultOf(['reset', 'none', 'none']) === 'reset' && from.destroy());
    }
  });
}

async function startPeer(isPush: boolean, tree: SourceTree, dir: string, faultOf: FaultPicker): Promise<Source> {
  const [share, theirs, ours] = ['share', 'their-home', 'our-home'].map((name) => path.join(dir, name)) as [
    string,
    string,
    string,
  ];
  const update = (): void => tree.writeTo(path.join(share, 'data'));
  update();
  const [node, own] = await Promise.all([createNode({ home: theirs, retries: 1 }), createNode({ home: ours })]);
  await own.close();
  const listening = await node.listen({
    host: '127.0.0.1',
    port: 0,
    share,
    inbox: path.join(dir, 'copy'),
    overwrite: true,
    backupDir: path.join(dir, 'backup'),
  });
  const [port, closeRelay] = await listen(createRelay(listening.port, faultOf));
  await new FriendBook(theirs).add({ name: 'us', id: own.id });
  await new FriendBook(ours).add({ name: 'them', id: node.id, address: `127.0.0.1:${port}` });
  let pushes = 0;
  node.on('pushStarted', () => pushes++).on('pushEnded', () => pushes--);
  return {
    command: isPush ? ['send', 'them', path.join(share, 'data')] : ['get', 'peer://them/data'],
    env: { BLOCKHAUL_HOME: ours },
    hasEtags: false,
    update,
    async settle() {
      // An offer may still be on its way.
      do await new Promise((resolve) => setTimeout(resolve, isPush ? 50 : 0));
      while (pushes > 0);
    },
    close: () => (closeRelay(), node.close()),
  };
}

export async function startSource(
  kind: SourceKind,
  tree: SourceTree,
  dir: string,
  faultOf: FaultPicker,
): Promise<Source> {
  if (kind === 'peer' || kind === 'send') return startPeer(kind === 'send', tree, dir, faultOf);
  const [port, close] = await listen((kind === 'ftp' ? createFtpServer : createWebServer)(tree, faultOf));
  const base = `http://127.0.0.1:${port}`;
  const url = {
    index: `${base}/index/data/`,
    webdav: `${base}/dav/data/`,
    ftp: `ftp://127.0.0.1:${port}/data/`,
    s3: 's3://bucket/data/',
    hub: 'hf://me/model/data',
  }[kind];
  const keys = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'key' };
  return {
    command: ['get', url],
    env: { ...keys, AWS_ENDPOINT_URL: base, AWS_EC2_METADATA_DISABLED: 'true', HF_ENDPOINT: base },
    hasEtags: kind !== 'ftp',
    update() {},
    settle: async () => {},
    close: async () => close(),
  };
}
