// The one X.509 certificate (RFC 5280, section 4.1) that peers need. Node reads certificates but cannot make them.
import { createPublicKey, randomBytes, sign, type KeyObject } from 'node:crypto';

const TAG = {
  integer: 0x02,
  bitString: 0x03,
  octetString: 0x04,
  objectId: 0x06,
  printableString: 0x13,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  version: 0xa0,
  extensions: 0xa3,
} as const;

/** Object identifiers, already encoded. */
const OID = {
  ecdsaWithSha256: '2a8648ce3d040302',
  commonName: '550403',
  extendedKeyUsage: '551d25',
  serverAuth: '2b06010505070301',
  clientAuth: '2b06010505070302',
} as const;

/** One DER value of less than 64 KiB. */
function der(tag: keyof typeof TAG, ...parts: Uint8Array[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.of(TAG[tag], ...size), content]);
}

const oid = (name: keyof typeof OID): Buffer => der('objectId', Buffer.from(OID[name], 'hex'));

/** In PEM form, for a P-256 key. Anyone who connects sees it, so it says nothing about the node but its key. */
export function selfSignedCertificate(privateKey: KeyObject): string {
  const algorithm = der('sequence', oid('ecdsaWithSha256'));
  const commonName = der('sequence', oid('commonName'), der('printableString', Buffer.from('peer')));
  const name = der('sequence', der('set', commonName));
  const usage = der('sequence', oid('serverAuth'), oid('clientAuth'));
  const signed = der(
    'sequence',
    der('version', der('integer', Buffer.of(2))),
    // The first byte keeps the serial number positive, and its encoding the shortest.
    der('integer', Buffer.of(1), randomBytes(8)),
    algorithm,
    name,
    der(
      'sequence',
      der('utcTime', Buffer.from('000101000000Z')),
      der('generalizedTime', Buffer.from('99991231235959Z')),
    ),
    name,
    createPublicKey(privateKey).export({ type: 'spki', format: 'der' }),
    der('extensions', der('sequence', der('sequence', oid('extendedKeyUsage'), der('octetString', usage)))),
  );
  const signature = der('bitString', Buffer.of(0), sign('sha256', signed, privateKey));
  const lines = der('sequence', signed, algorithm, signature)
    .toString('base64')
    .match(/.{1,64}/g)!;
  return `-----BEGIN CERTIFICATE-----\n${lines.join('\n')}\n-----END CERTIFICATE-----\n`;
}
