import { execFileSync } from 'node:child_process';
import { createPublicKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { generate } from 'selfsigned';
import { expect, test } from 'vitest';
import { loadIdentity } from '../../src/peer/identity/identity.js';
import { certify } from '../../src/peer/identity/keys.js';
import { tempDir } from '../support/files.js';

const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

/** What OpenSSL reads in it, less the serial number and the signature. */
const described = (cert: string) =>
  execFileSync('openssl', ['x509', '-noout', '-text', '-certopt', 'no_serial,no_sigdump'], { input: cert }).toString();

test('a certificate is signed by its own key, whatever the length of the signature', async () => {
  for (let round = 0; round < 50; round++) {
    const key = newKey();
    const certificate = new X509Certificate((await certify(key)).cert);
    expect(certificate.verify(createPublicKey(key))).toBe(true);
    expect(certificate.checkPrivateKey(key)).toBe(true);
  }
});

test('it says the same as that of the first release, whose identity file still opens', async () => {
  const privateKey = newKey();
  const { id, key, cert } = await certify(privateKey);
  const publicKey = createPublicKey(privateKey).export({ type: 'spki', format: 'pem' }).toString();
  const released = await generate([{ name: 'commonName', value: 'peer' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    keyPair: { privateKey: key, publicKey },
    notBeforeDate: new Date('2000-01-01T00:00:00Z'),
    notAfterDate: new Date('9999-12-31T23:59:59Z'),
    extensions: [{ name: 'extKeyUsage', serverAuth: true, clientAuth: true }],
  });
  expect(described(cert)).toBe(described(released.cert));

  const home = tempDir();
  const stored = `Blockhaul identity, format 1\n${key}${released.cert.trim()}\n`;
  fs.writeFileSync(path.join(home, 'identity.pem'), stored, { mode: 0o600 });
  expect((await loadIdentity(home)).id).toBe(id);
});
