import { createECDH, createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';

/** A private key and its self-signed certificate in PEM form, with the id that they prove. */
export interface Identity {
  id: string;
  key: string;
  cert: string;
}

/** The SHA-256 of a public key (SPKI, DER), in hex. */
export function idOf(publicKey: KeyObject): string {
  return createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('hex');
}

/** The P-256 key whose private scalar is these 32 bytes. */
export function keyFromSecret(secret: Buffer): KeyObject {
  const curve = createECDH('prime256v1');
  curve.setPrivateKey(secret);
  const point = curve.getPublicKey();
  const [d, x, y] = [secret, point.subarray(1, 33), point.subarray(33)].map((part) => part.toString('base64url'));
  return createPrivateKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', d, x, y } });
}

/** Anyone who connects sees the certificate, so every field but the key is the same on all nodes. */
export async function certify(privateKey: KeyObject): Promise<Identity> {
  const { generate } = await import('selfsigned');
  const publicKey = createPublicKey(privateKey);
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  const { cert } = await generate([{ name: 'commonName', value: 'peer' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    keyPair: { privateKey: key, publicKey: publicKey.export({ type: 'spki', format: 'pem' }).toString() },
    notBeforeDate: new Date('2000-01-01T00:00:00Z'),
    notAfterDate: new Date('9999-12-31T23:59:59Z'),
    extensions: [{ name: 'extKeyUsage', serverAuth: true, clientAuth: true }],
  });
  return { id: idOf(publicKey), key, cert: `${cert.trim()}\n` };
}
