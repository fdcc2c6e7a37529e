import fs from 'node:fs';
import path from 'node:path';
import type { Entrant } from './contest.js';
import { missing } from './downloaders.js';
import { freePort, runStep, startServer, type Server } from './processes.js';

export interface Sshd extends Server {
  port: number;
  /** rsync of a local path through this server, reached at `port`. */
  rsync(source: string, target: string, port: number): Entrant;
}

const NAME = 'rsync over ssh';

/** An sshd on loopback that admits one throw-away key. */
export async function startSshd(scratch: string): Promise<Sshd> {
  const lacking = missing('sshd', 'ssh', 'rsync');
  if (lacking) return { port: 0, stop: async () => {}, rsync: () => ({ name: NAME, command: [], missing: lacking }) };
  const dir = fs.mkdtempSync(path.join(scratch, 'ssh-'));
  for (const key of ['host', 'user'])
    runStep(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', path.join(dir, key)]);
  if (process.getuid?.() === 0) fs.mkdirSync('/run/sshd', { recursive: true });
  const port = await freePort();
  const options = (settings: string[]): string[] => settings.flatMap((setting) => ['-o', setting]);
  const server = [`ListenAddress=127.0.0.1:${port}`, `HostKey=${dir}/host`, `AuthorizedKeysFile=${dir}/user.pub`];
  const onlyThatKey = [
    'StrictModes=no',
    'UsePAM=yes',
    'PasswordAuthentication=no',
    'KbdInteractiveAuthentication=no',
    'PidFile=none',
  ];
  const sshd = runStep(['sh', '-c', 'command -v sshd']);
  // AES-GCM is ssh's fastest cipher where the processor has instructions for it.
  const client = [
    'Ciphers=aes128-gcm@openssh.com',
    'KexAlgorithms=curve25519-sha256',
    'Compression=no',
    'BatchMode=yes',
  ];
  const trust = ['StrictHostKeyChecking=accept-new', `UserKnownHostsFile=${dir}/known`, `IdentityFile=${dir}/user`];
  return {
    port,
    ...(await startServer([sshd, '-D', '-f', '/dev/null', ...options([...server, ...onlyThatKey])], port)),
    rsync: (source, target, at) => {
      const ssh = ['ssh', '-F', '/dev/null', '-p', `${at}`, ...options([...client, ...trust])].join(' ');
      return {
        name: NAME,
        command: ['rsync', '-a', '--whole-file', '--inplace', '-e', ssh, `127.0.0.1:${source}`, target],
      };
    },
  };
}
