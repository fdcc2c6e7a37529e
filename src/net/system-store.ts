// The system's certificates are read only for a server that the built-in ones do not cover, since reading them takes
// longer than a small download.
import { X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import tls from 'node:tls';

/** Debian, Fedora, openSUSE, and Alpine and macOS. */
const USUAL_FILES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];
const PEM = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

function orNothing<T>(read: () => T[]): T[] {
  try {
    return read();
  } catch {
    return [];
  }
}

let loaded: X509Certificate[] | undefined;

function load(): X509Certificate[] {
  const { SSL_CERT_FILE: file, SSL_CERT_DIR: dirs = '/etc/ssl/certs' } = process.env;
  const inDirs = dirs
    .split(path.delimiter)
    .flatMap((dir) => orNothing(() => fs.readdirSync(dir).map((name) => path.join(dir, name))));
  const texts = [...(file ? [file] : USUAL_FILES), ...inDirs].flatMap((each) =>
    orNothing(() => fs.readFileSync(each, 'latin1').match(PEM) ?? []),
  );
  // From Node 22.15 on, this has the stores of Windows and macOS.
  const native = orNothing(
    () => (tls as { getCACertificates?(kind: string): string[] }).getCACertificates?.('system') ?? [],
  );
  return [...new Set([...texts, ...native])].flatMap((text) => orNothing(() => [new X509Certificate(text)]));
}

/** In PEM form, the system's certificates that may have issued one of these. OpenSSL then checks the chain. */
export function systemAuthoritiesFor(chain: readonly Buffer[]): string {
  const sent = chain.flatMap((der) => orNothing(() => [new X509Certificate(der)]));
  const fits = (known: X509Certificate): boolean =>
    sent.some((each) => each.issuer === known.subject || each.raw.equals(known.raw));
  return (loaded ??= load()).filter(fits).join('\n');
}
