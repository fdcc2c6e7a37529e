import { createCipheriv, createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { KiB, MiB } from '../../src/common/units.js';
import type { RelaySettings } from '../programs/relay.js';
import { freePort, program, runStep, startServer } from './processes.js';
import { seededRandom } from './random.js';

export const SMALL_FILE_BYTES = 16 * KiB;
export const FIRST_FILE = '0.bin';

/** `folders` have 40 files each. A `tree` is three levels of ten folders, with files of mixed sizes. */
export type Shape = 'flat' | 'folders' | 'tree';

const FOLDER_OF: Readonly<Record<Shape, (index: number) => string>> = {
  flat: () => '',
  folders: (index) => `${Math.floor(index / 40)}`,
  tree: (index) => `${index % 1000}`.padStart(3, '0').split('').join('/'),
};

/** Log-normal, as in real trees: most files are small, and a few hold most of the bytes. */
function mixedSize(median: number, random: () => number): number {
  const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  return Math.min(16 * MiB, Math.ceil(median * Math.exp(1.9 * normal)));
}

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
  readonly #folders = new Map<string, string[]>();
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
       events { worker_connections 4096; }
       http {
         access_log off; sendfile on; keepalive_requests 10000000; ${temporaryPaths.join(' ')}
         ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate ${certificate}; ssl_certificate_key ${key};
         server {
           listen 127.0.0.1:${this.port}; listen 127.0.0.1:${this.tlsPort} ssl; listen 127.0.0.1:${this.http2Port} ssl http2;
           root ${root}; autoindex on;
           location ~ ^/telling/(.*/([^/]+))$ {
             alias ${root}/$1;
             add_header Set-Cookie "session=$request_id; Path=/; Max-Age=3600; HttpOnly";
             add_header Content-Disposition 'attachment; filename="$2"';
           }
           if ($args ~ list-type=) { rewrite ^/([^/]+)/?$ /$1.xml break; }
           location ~ ^/moved(/.*)$ { return 302 $1; }
           location /echo/ { return 200 $uri; }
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
  folder(count: number, size: number = SMALL_FILE_BYTES, shape: Shape = 'flat'): string {
    const name = `${shape}-${count}x${size}`;
    if (this.#folders.has(name)) return name;
    const random = seededRandom(1);
    const files = Array.from({ length: count }, (_, index) => path.join(FOLDER_OF[shape](index), `${index}.bin`));
    for (const inner of new Set(files.map((file) => path.dirname(file))))
      fs.mkdirSync(this.pathOf(`${name}/${inner}`), { recursive: true });
    for (const file of files)
      writeNoise(this.pathOf(`${name}/${file}`), shape === 'tree' ? mixedSize(size, random) : size);
    this.#folders.set(name, files);
    return name;
  }

  /** Writes a list of the URLs of a folder's files, and returns its path. */
  list(folder: string, base: string, line: (url: string) => string = String): string {
    const file = path.join(fs.mkdtempSync(path.join(this.dir, 'list-')), 'list.txt');
    fs.writeFileSync(
      file,
      this.#filesIn(folder)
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
      this.#filesIn(folder)
        .map((name) => `${sumOf(name)}  ${name}\n`)
        .join(''),
    );
    return file;
  }

  /** Makes nginx answer S3's request for a listing of the folder, with the ETags that it sends for the files. */
  listAsBucket(folder: string): void {
    const entries = this.#filesIn(folder).map((name) => {
      const { size, mtime } = fs.statSync(this.pathOf(`${folder}/${name}`));
      const tag = `"${(mtime.getTime() / 1000).toString(16)}-${size.toString(16)}"`;
      const facts = { Key: name, Size: size, ETag: tag, LastModified: mtime.toISOString() };
      return `<Contents>${Object.entries(facts)
        .map(([key, value]) => `<${key}>${value}</${key}>`)
        .join('')}</Contents>`;
    });
    const listing = `<ListBucketResult><IsTruncated>false</IsTruncated>${entries.join('')}</ListBucketResult>`;
    fs.writeFileSync(this.pathOf(`${folder}.xml`), listing);
  }

  /** In the order of their numbers, which is folder by folder for the shape `folders`. */
  #filesIn(folder: string): string[] {
    return this.#folders.get(folder)!;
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
