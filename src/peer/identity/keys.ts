import { createECDH, createHash, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { selfSignedCertificate } from './certificate.js';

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

export async function certify(privateKey: KeyObject): Promise<Identity> {
  const key = privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  return { id: idOf(createPublicKey(privateKey)), key, cert: selfSignedCertificate(privateKey) };
}
