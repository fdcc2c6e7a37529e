import { createCipheriv, createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { KiB, MiB } from '../../src/common/units.js';
import type { RelaySettings } from '../programs/relay.js';
import { freePort, program, runStep, startServer } from './processes.js';

export const SMALL_FILE_BYTES = 16 * KiB;
export const TINY_BODY = 'tiny';

const LONG_AGO = new Date('2020-01-01');

function writeNoise(file: string, size: number): void {
  const key = createHash('md5').update(path.basename(file)).digest();
  const cipher = createCipheriv('aes-128-ctr', key, Buffer.alloc(16));
  const zeros = Buffer.alloc(Math.min(size, 8 * MiB));
  const fd = fs.openSync(file, 'w');
  for (let at = 0; at < size; at += zeros.length) fs.writeSync(fd, cipher.update(zeros.subarray(0, size - at)));
  // A date that is about now proves nothing of a version.
  fs.futimesSync(fd, LONG_AGO, LONG_AGO);
  fs.closeSync(fd);
}

/** Files of incompressible bytes, served by a real nginx on loopback. */
export class Site {
  readonly dir: string;
  readonly root: string;
  readonly key: string;
  readonly certificate: string;
  port = 0;
  tlsPort = 0;
  /** TLS with HTTP/2 on offer. */
  http2Port = 0;

  constructor(dir: string) {
    this.dir = dir;
    this.root = path.join(dir, 'site');
    this.key = path.join(dir, 'key.pem');
    this.certificate = path.join(dir, 'certificate.pem');
    fs.mkdirSync(this.root);
  }

  async start(): Promise<void> {
    const { dir, root, key, certificate } = this;
    const keyType = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
    // axel looks for the address among the DNS names.
    const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=DNS:127.0.0.1,IP:127.0.0.1'];
    runStep(['openssl', 'req', '-x509', ...keyType, ...subject, '-keyout', key, '-out', certificate]);
    [this.port, this.tlsPort, this.http2Port] = [await freePort(), await freePort(), await freePort()];
    const temporaryPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
      (kind) => `${kind}_temp_path ${dir}/tmp;`,
    );
    const config = path.join(dir, 'nginx.conf');
    fs.writeFileSync(
      config,
      `daemon off; pid ${dir}/nginx.pid; worker_processes auto; ${process.getuid?.() === 0 ? 'user root;' : ''}
       events { worker_connections 1024; }
       http {
         access_log off; sendfile on; keepalive_requests 10000000; ${temporaryPaths.join(' ')}
         ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${certificate}; ssl_certificate_key ${key};
         server { listen 127.0.0.1:${this.http2Port} ssl http2; root ${root}; keepalive_requests 1000; }
         server {
           listen 127.0.0.1:${this.port}; listen 127.0.0.1:${this.tlsPort} ssl; root ${root};
           location ~ ^/telling/(.*/([^/]+))$ {
             alias ${root}/$1;
             add_header Set-Cookie "session=$request_id; Path=/; Max-Age=3600; HttpOnly";
             add_header Content-Disposition 'attachment; filename="$2"';
           }
           location ~ ^/moved(/.*)$ { return 302 $1; }
           location /tiny/ { return 200 ${TINY_BODY}; }
         }
       }`,
    );
    await startServer(['nginx', '-e', path.join(dir, 'nginx.log'), '-c', config], this.port);
  }

  get http(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  get https(): string {
    return `https://127.0.0.1:${this.tlsPort}`;
  }

  /** The name of a file of this size, made at the first call. */
  file(size: number): string {
    const name = `${size}.bin`;
    if (!fs.existsSync(this.pathOf(name))) writeNoise(this.pathOf(name), size);
    return name;
  }

  /** The name of a folder of files, made at the first call. */
  folder(count: number, size: number = SMALL_FILE_BYTES): string {
    const name = `${count}x${size}`;
    if (fs.mkdirSync(this.pathOf(name), { recursive: true })) {
      for (let index = 0; index < count; index++) writeNoise(this.pathOf(`${name}/${index}.bin`), size);
    }
    return name;
  }

  /** Writes a list of the URLs of a folder's files, and returns its path. */
  list(folder: string, base: string, line: (url: string) => string = String): string {
    const file = path.join(fs.mkdtempSync(path.join(this.dir, 'list-')), 'list.txt');
    fs.writeFileSync(
      file,
      fs
        .readdirSync(this.pathOf(folder))
        .map((name) => `${line(`${base}/${folder}/${name}`)}\n`)
        .join(''),
    );
    return file;
  }

  /** Writes the SHA-256 of a folder's files as sha256sum does, and returns the path. */
  checksums(folder: string): string {
    const file = path.join(this.dir, `${folder}.sha256`);
    const sumOf = (name: string): string =>
      createHash('sha256')
        .update(fs.readFileSync(this.pathOf(`${folder}/${name}`)))
        .digest('hex');
    fs.writeFileSync(
      file,
      fs
        .readdirSync(this.pathOf(folder))
        .map((name) => `${sumOf(name)}  ${name}\n`)
        .join(''),
    );
    return file;
  }

  pathOf(name: string): string {
    return path.join(this.root, name);
  }
}

/** Runs `use` with a relay in front of a loopback port. */
export async function withRelay<T>(
  settings: Omit<RelaySettings, 'port'>,
  use: (port: number) => Promise<T>,
): Promise<T> {
  const port = await freePort();
  const relay = await startServer([...program('relay'), JSON.stringify({ ...settings, port })], port);
  return use(port).finally(() => relay.stop());
}
