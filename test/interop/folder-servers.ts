// Servers of folders, each on a free loopback port, for as long as one test lasts.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { onTestFinished } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { until } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { freePorts } from './servers.js';

const PYTHON = '/usr/bin/python3';

/** Read from the kernel, since a trial connection would count against a server's limit. */
function isListening(port: number) {
  const hex = port.toString(16).toUpperCase().padStart(4, '0');
  return fs.readFileSync('/proc/net/tcp', 'utf8').includes(`0100007F:${hex} 00000000:0000 0A`);
}

type Command = (site: { dir: string; home: string; port: number }) => string[];

export async function serve(scheme: string, command: Command, fixedPort?: number) {
  const [dir, home] = [tempDir(), tempDir()];
  fs.chmodSync(dir, 0o755);
  const port = fixedPort ?? (await freePorts(1))[0]!;
  const [program, ...args] = command({ dir, home, port });
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, HOME: home, LANG: 'C.UTF-8' };
  const server = spawn(program!, args, { env, detached: true });
  let output = '';
  server.stdout.resume();
  server.stderr.on('data', (text) => (output += text));
  await once(server, 'spawn');
  const exited = once(server, 'exit');
  onTestFinished(async () => {
    if (server.exitCode === null) process.kill(-server.pid!, 'SIGKILL');
    await exited;
  });
  await until(() => server.exitCode !== null || isListening(port));
  if (server.exitCode !== null) throw new Error(`${program} did not start: ${output}`);
  return { dir, home, base: `${scheme}://127.0.0.1:${port}`, output: () => output };
}

export const startCaddy = () =>
  serve('http', ({ dir, home, port }) => {
    const config = `{\n admin off\n}\nhttp://:${port} {\n bind 127.0.0.1\n root * ${dir}\n file_server browse\n}\n`;
    fs.writeFileSync(`${home}/Caddyfile`, config);
    return ['caddy', 'run', '--config', `${home}/Caddyfile`];
  });

export const startPython = () =>
  serve('http', ({ dir, port }) => [PYTHON, '-m', 'http.server', '-b', '127.0.0.1', '-d', dir, String(port)]);

export const startRclone = (protocol: 'webdav' | 'http', ...flags: string[]) =>
  serve('http', ({ dir, port }) => ['rclone', 'serve', protocol, dir, '--addr', `127.0.0.1:${port}`, ...flags]);

export const startPyftpdlib = (...flags: string[]) =>
  serve('ftp', ({ dir, port }) => [PYTHON, '-m', 'pyftpdlib', '-i', '127.0.0.1', '-p', `${port}`, '-d', dir, ...flags]);

/** It takes anonymous logins. `log()` has every command. */
export async function startVsftpd(tls: 'none' | 'explicit' | 'implicit', settings = '') {
  const { key, cert } = await selfSigned();
  const command: Command = ({ dir, home, port }) => {
    fs.writeFileSync(`${home}/pem`, `${key}\n${cert}`);
    const secure = `ssl_enable=YES allow_anon_ssl=YES force_anon_logins_ssl=YES force_anon_data_ssl=YES
      require_ssl_reuse=YES rsa_cert_file=${home}/pem implicit_ssl=${tls === 'implicit' ? 'YES' : 'NO'}`;
    // Without root's rights it cannot confine itself, so `dir` is only where a login begins.
    const config = `listen=YES listen_address=127.0.0.1 listen_port=${port} background=NO run_as_launching_user=YES
      anonymous_enable=YES anon_root=${dir} seccomp_sandbox=NO isolate=NO isolate_network=NO
      xferlog_enable=YES log_ftp_protocol=YES vsftpd_log_file=${home}/log ${tls === 'none' ? '' : secure} ${settings}`;
    fs.writeFileSync(`${home}/config`, `${config.trim().replace(/\s+/g, '\n')}\n`);
    return ['vsftpd', `${home}/config`];
  };
  const server = await serve(tls === 'none' ? 'ftp' : 'ftps', command, tls === 'implicit' ? 990 : undefined);
  return { ...server, ca: cert, log: () => fs.readFileSync(`${server.home}/log`, 'utf8') };
}
