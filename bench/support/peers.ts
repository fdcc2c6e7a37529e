import fs from 'node:fs';
import path from 'node:path';
import { BLOCKHAUL, freePort, runStep, startServer, type Server } from './processes.js';
import type { Site } from './site.js';

export interface Peer extends Server {
  home: string;
  port: number;
}

/** Starts `blockhaul serve` on the site's files. */
export async function servePeer(site: Site): Promise<Peer> {
  const home = fs.mkdtempSync(path.join(site.dir, 'home-'));
  const port = await freePort();
  const serve = [...BLOCKHAUL, 'serve', '-q', '--share', site.root, '--listen', `127.0.0.1:${port}`];
  return { home, port, ...(await startServer(serve, port, { BLOCKHAUL_HOME: home })) };
}

/** Makes the home of a node that knows the peer as `server`, at `port`. */
export function befriend(peer: Peer, port: number): string {
  const home = fs.mkdtempSync(`${peer.home}-friend-`);
  const at = (where: string, ...args: string[]): string => runStep([...BLOCKHAUL, ...args], { BLOCKHAUL_HOME: where });
  at(home, 'peer', 'add', 'server', at(peer.home, 'id'), `127.0.0.1:${port}`);
  at(peer.home, 'peer', 'add', `client-${port}`, at(home, 'id'));
  return home;
}
