import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { OURS, type Entrant } from './contest.js';
import { missing } from './downloaders.js';
import { BLOCKHAUL, freePort, runStep, startServer, type Server } from './processes.js';

/** Each fetches a local path to `target` through this server, reached at `port`. */
type Client = (source: string, target: string, port: number) => Entrant;

export interface Sshd extends Server {
  port: number;
  rsync: Client;
  sftp: Client;
  rclone: Client;
  blockhaul: Client;
}

const SERVER = [
  'StrictModes=no',
  'UsePAM=yes',
  'PasswordAuthentication=no',
  'KbdInteractiveAuthentication=no',
  'PidFile=none',
  'Subsystem=sftp internal-sftp',
];
/** AES-GCM is ssh's fastest cipher where the processor has instructions for it. */
const CLIENT = [
  'Ciphers=aes128-gcm@openssh.com',
  'KexAlgorithms=curve25519-sha256',
  'Compression=no',
  'BatchMode=yes',
  'StrictHostKeyChecking=accept-new',
];

async function launch(dir: string, port: number): Promise<Server> {
  for (const key of ['host', 'user'])
    runStep(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', path.join(dir, key)]);
  if (process.getuid?.() === 0) fs.mkdirSync('/run/sshd', { recursive: true });
  const own = [`ListenAddress=127.0.0.1:${port}`, `HostKey=${dir}/host`, `AuthorizedKeysFile=${dir}/user.pub`];
  const options = [...own, ...SERVER].flatMap((setting) => ['-o', setting]);
  return startServer([runStep(['sh', '-c', 'command -v sshd']), '-D', '-f', '/dev/null', ...options], port);
}

/** An sshd on loopback that admits one throw-away key. All its clients that run ssh have the same config. */
export async function startSshd(scratch: string): Promise<Sshd> {
  const lacking = missing('sshd', 'ssh');
  const dir = fs.mkdtempSync(path.join(scratch, 'ssh-'));
  const config = path.join(dir, 'config');
  fs.writeFileSync(config, [...CLIENT, `UserKnownHostsFile=${dir}/known`, `IdentityFile=${dir}/user`].join('\n'));
  const port = lacking ? 0 : await freePort();
  const entrant = (name: string, command: string[], env?: object): Entrant => ({
    name,
    command,
    env,
    missing: lacking ?? missing(command[0]!),
  });
  const rcloneSettings = `--sftp-host 127.0.0.1 --sftp-user ${os.userInfo().username} --sftp-key-file ${dir}/user
    --sftp-shell-type none --sftp-disable-hashcheck --sftp-chunk-size 255k --multi-thread-cutoff 8M --transfers 8`;
  return {
    port,
    ...(lacking ? { stop: async () => {} } : await launch(dir, port)),
    rsync: (source, target, at) =>
      entrant('rsync over ssh', [
        'rsync',
        '-a',
        '--whole-file',
        '--inplace',
        '-e',
        `ssh -F ${config} -p ${at}`,
        `127.0.0.1:${source}`,
        target,
      ]),
    sftp: (source, target, at) =>
      entrant('sftp', ['sftp', '-q', '-r', '-F', config, '-P', `${at}`, `127.0.0.1:${source}`, target]),
    rclone: (source, target, at) =>
      entrant('rclone', [
        'rclone',
        '-q',
        ...rcloneSettings.split(/\s+/),
        '--sftp-port',
        `${at}`,
        'copyto',
        `:sftp:${source}`,
        target,
      ]),
    blockhaul(source, target, at) {
      const recursive = fs.statSync(source).isDirectory() ? ['-r'] : [];
      const command = [...BLOCKHAUL, 'get', ...recursive, `sftp://127.0.0.1:${at}${source}`, '-o', target];
      return entrant(OURS, command, { BLOCKHAUL_SSH: `ssh -F ${config}` });
    },
  };
}
