// SFTP servers that admit one throw-away key, and the ssh that reaches them.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { onTestFinished, vi } from 'vitest';
import { serve } from './folder-servers.js';

function makeKeys(home: string, port: number) {
  for (const key of ['host', 'user'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', `${home}/${key}`]);
  fs.writeFileSync(`${home}/known`, `[127.0.0.1]:${port} ${fs.readFileSync(`${home}/host.pub`, 'utf8')}`);
  const config = `IdentityFile ${home}/user\nUserKnownHostsFile ${home}/known\nKexAlgorithms curve25519-sha256\n`;
  fs.writeFileSync(`${home}/config`, config);
}

function withClient<Server extends { home: string; base: string }>(server: Server) {
  const env = { BLOCKHAUL_SSH: `ssh -F ${server.home}/config` };
  vi.stubEnv('BLOCKHAUL_SSH', env.BLOCKHAUL_SSH);
  onTestFinished(() => void vi.unstubAllEnvs());
  return { ...server, env, port: new URL(server.base).port };
}

/** A login begins in `dir`, which `base` names by its whole path. */
export async function startOpenSsh({ isUnprivileged = false } = {}) {
  const isRoot = process.getuid?.() === 0;
  if (isRoot) fs.mkdirSync('/run/sshd', { recursive: true });
  const server = await serve('sftp', ({ dir, home, port }) => {
    makeKeys(home, port);
    const asNobody = isUnprivileged && isRoot ? '/usr/bin/setpriv --reuid 65534 --regid 65534 --clear-groups ' : '';
    const config = [
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${home}/host`,
      `AuthorizedKeysFile ${home}/user.pub`,
      'StrictModes no',
      'UsePAM yes',
      'PidFile none',
      'AuthenticationMethods publickey',
      `Subsystem sftp ${asNobody}/usr/lib/openssh/sftp-server -d ${dir}`,
    ];
    fs.writeFileSync(`${home}/sshd`, config.join('\n'));
    return ['/usr/sbin/sshd', '-D', '-e', '-f', `${home}/sshd`];
  });
  return withClient({ ...server, base: server.base + server.dir });
}

/** Another implementation, with reads of 32 KiB and no `.` in its listings. */
export async function startRcloneSftp() {
  const server = await serve('sftp', ({ dir, home, port }) => {
    makeKeys(home, port);
    const keys = ['--key', `${home}/host`, '--authorized-keys', `${home}/user.pub`];
    return ['rclone', 'serve', 'sftp', dir, '--addr', `127.0.0.1:${port}`, '--dir-cache-time', '0', ...keys];
  });
  return withClient(server);
}
