import { createRequire } from 'node:module';
import fs from 'node:fs';
import { OURS, type Entrant } from './contest.js';
import { BLOCKHAUL, isInstalled, program } from './processes.js';

export const OUT = 'out.bin';
export const RIVALS = /^(rclone|aria2c|axel|ipull)/;

export function missing(...names: string[]): string | undefined {
  return names.find((name) => !isInstalled(name));
}

/** With the default settings, unless `extra` says otherwise. */
export function blockhaul(url: string, extra: string[] = [], name: string = OURS): Entrant {
  return { name, command: [...BLOCKHAUL, 'get', url, '-o', OUT, ...extra] };
}

export function rclone(url: string, certificate: string, streams: number): Entrant {
  const { origin, pathname } = new URL(url);
  const parallel = [
    '--multi-thread-streams',
    `${streams}`,
    '--multi-thread-cutoff',
    '8M',
    '--low-level-retries',
    '100',
  ];
  const command = ['rclone', '-q', '--ca-cert', certificate, ...parallel, 'copyto', '--http-url', origin];
  return {
    name: `rclone, ${streams} streams`,
    command: [...command, `:http:${pathname.slice(1)}`, OUT],
    missing: missing('rclone'),
  };
}

export function aria2(url: string, certificate: string, streams: number, extra: string[] = []): Entrant {
  const parallel = [`-x${streams}`, `-s${streams}`, '-k1M', '--file-allocation=none', '--max-tries=0'];
  const command = ['aria2c', '-q', `--ca-certificate=${certificate}`, ...parallel, ...extra, '-o', OUT, url];
  return { name: `aria2c -x${streams}`, command, missing: missing('aria2c') };
}

export function axel(url: string, certificate: string, streams: number): Entrant {
  const command = ['axel', '-q', '-n', `${streams}`, '-o', OUT, url];
  return { name: `axel -n${streams}`, command, env: { SSL_CERT_FILE: certificate }, missing: missing('axel') };
}

export function ipull(url: string, certificate: string, streams: number): Entrant {
  const folders = createRequire(import.meta.url).resolve.paths('ipull') ?? [];
  return {
    name: `ipull, ${streams} streams`,
    command: [...program('ipull'), url, OUT, `${streams}`],
    env: url.startsWith('https') ? { NODE_EXTRA_CA_CERTS: certificate } : {},
    missing: folders.some((folder) => fs.existsSync(`${folder}/ipull`)) ? undefined : 'ipull',
  };
}
