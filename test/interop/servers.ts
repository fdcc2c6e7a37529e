// Debian's servers, each with a config of its own, on a free loopback port, for as long as one test lasts.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { selfSigned } from '../support/certificate.js';
import { until } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

const NOBODY = 65_534;

export async function freePorts(count: number) {
  const holders = await Promise.all(Array.from({ length: count }, () => startOrigin(() => {})));
  return holders.map(({ port, stop }) => (stop(), port));
}

const accepts = (port: number) =>
  new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () => resolve(false));
  });

async function launch(program: string, args: string[], port: number, env = {}) {
  // Apache refuses to serve as root.
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const server = spawn(program, args, {
    ...user,
    env: { PATH: `${process.env.PATH}:/usr/sbin`, ...env },
    detached: true,
  });
  await once(server, 'spawn');
  const closed = once(server, 'close');
  let log = '';
  for (const output of [server.stdout, server.stderr]) output.on('data', (text) => (log += text));
  onTestFinished(async () => {
    if (server.exitCode === null) process.kill(-server.pid!, 'SIGKILL');
    await closed;
  });
  await until(async () => server.exitCode !== null || (await accepts(port)));
  if (server.exitCode !== null) throw new Error(`${program} did not start: ${log}`);
}

function openFolder() {
  const dir = tempDir();
  fs.chmodSync(dir, 0o777);
  const put = (name: string, content: string | Buffer) => {
    const file = path.join(dir, name);
    fs.writeFileSync(file, content);
    fs.chmodSync(file, 0o644);
    return file;
  };
  return { dir, put };
}

/** A folder to serve, and what a server needs to offer it over HTTP and HTTPS. */
async function prepareSite() {
  const { dir, put } = openFolder();
  const [port, securePort] = (await freePorts(2)) as [number, number];
  const { key, cert } = await selfSigned();
  const bases = { http: `http://127.0.0.1:${port}`, https: `https://localhost:${securePort}` };
  const log = () => fs.readFileSync(path.join(dir, 'access.log'), 'utf8');
  return {
    dir,
    put,
    port,
    securePort,
    bases,
    log,
    ca: cert,
    keyFile: put('key.pem', key),
    caFile: put('ca.pem', cert),
  };
}

/** Each line of `log()` is a status and a path. */
export async function startNginx(directives = '', listening = '') {
  const site = await prepareSite();
  const { dir } = site;
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${dir}/tmp;`);
  const config = `
    daemon off; master_process off; pid ${dir}/pid; events {}
    http {
      ${temporary.join(' ')}
      log_format short '$status $uri'; access_log ${dir}/access.log short;
      limit_conn_zone $server_port zone=ports:1m;
      sendfile on; default_type application/octet-stream;
      server {
        listen 127.0.0.1:${site.port}; listen 127.0.0.1:${site.securePort} ssl ${listening};
        ssl_certificate ${site.caFile}; ssl_certificate_key ${site.keyFile}; ssl_protocols TLSv1.2 TLSv1.3;
        root ${dir};
        ${directives}
      }
    }`;
  await launch('nginx', ['-e', 'stderr', '-p', dir, '-c', site.put('nginx.conf', config)], site.securePort);
  return site;
}

/** Each line of `log()` is a status and a path. */
export async function startApache(directives = '', modules: string[] = []) {
  const site = await prepareSite();
  const { dir } = site;
  const loads = ['mpm_event', 'authz_core', 'ssl', ...modules].map(
    (name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`,
  );
  const config = `
    ${loads.join('\n')}
    ServerName localhost
    PidFile pid
    DefaultRuntimeDir ${dir}
    ErrorLog "|/bin/cat"
    CustomLog access.log "%>s %U"
    DocumentRoot ${dir}
    Listen 127.0.0.1:${site.port}
    Listen 127.0.0.1:${site.securePort}
    ${directives}
    <VirtualHost 127.0.0.1:${site.securePort}>
      SSLEngine on
      SSLCertificateFile ${site.caFile}
      SSLCertificateKeyFile ${site.keyFile}
    </VirtualHost>`;
  await launch('apache2', ['-d', dir, '-f', site.put('httpd.conf', config), '-DFOREGROUND'], site.securePort);
  return site;
}

export async function startCaddy() {
  const site = await prepareSite();
  const { dir } = site;
  const server = `https://:${site.securePort} {\n bind 127.0.0.1\n tls ${site.caFile} ${site.keyFile}\n root * ${dir}\n file_server\n}`;
  const config = site.put('Caddyfile', `{\n admin off\n auto_https off\n ocsp_stapling off\n}\n${server}\n`);
  await launch('caddy', ['run', '--config', config], site.securePort, { HOME: dir });
  return site;
}

/** HAProxy ends TLS and HTTP/2 in front of an nginx. */
export async function startHaproxy() {
  const site = await startNginx();
  const [securePort] = (await freePorts(1)) as [number];
  const pem = site.put('both.pem', `${site.ca}\n${fs.readFileSync(site.keyFile, 'utf8')}`);
  const config = `
    global
      maxconn 400
    defaults
      mode http
      timeout connect 10s
      timeout client 60s
      timeout server 60s
    listen site
      bind 127.0.0.1:${securePort} ssl crt ${pem} alpn h2,http/1.1
      server nginx 127.0.0.1:${site.port} maxconn 64\n`;
  await launch('haproxy', ['-db', '-f', site.put('haproxy.cfg', config)], securePort);
  return { ...site, securePort, bases: { ...site.bases, https: `https://localhost:${securePort}` } };
}

/** It speaks only HTTP/2, and ignores ranges. */
export async function startNghttpd(options: string[] = []) {
  const site = await prepareSite();
  const { dir, securePort, keyFile, caFile } = site;
  await launch('nghttpd', ['-a', '127.0.0.1', '-d', dir, ...options, String(securePort), keyFile, caFile], securePort);
  return site;
}

export async function startTinyproxy(user: string, password: string) {
  const [port] = await freePorts(1);
  const config = openFolder().put(
    'config',
    `Listen 127.0.0.1\nPort ${port}\nTimeout 60\nBasicAuth ${user} ${password}\n`,
  );
  await launch('tinyproxy', ['-d', '-c', config], port!);
  return `127.0.0.1:${port}`;
}

export async function startMicrosocks(user: string, password: string) {
  const [port] = await freePorts(1);
  await launch('microsocks', ['-i', '127.0.0.1', '-p', String(port), '-u', user, '-P', password], port!);
  return `127.0.0.1:${port}`;
}
