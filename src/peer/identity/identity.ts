import { createPrivateKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { BlockhaulError, invalidInput, systemCode } from '../../common/errors.js';
import { IDENTITY_FILE } from '../../common/home-folder.js';
import { newerFormat, readIfPresent, writePrivately } from './home.js';
import { certify, type Identity, idOf } from './keys.js';

const FORMAT = 1;

/** Reads the node's key, and makes it on first use. */
export async function loadIdentity(home: string): Promise<Identity> {
  const file = path.join(home, IDENTITY_FILE);
  const stored = await readIfPresent(file);
  if (stored === undefined) {
    const { key, cert } = await certify(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
    await writePrivately(file, `Blockhaul identity, format ${FORMAT}\n${key}${cert}`, publishOnce);
    return loadIdentity(home);
  }
  if (process.platform !== 'win32' && ((await fs.stat(file)).mode & 0o077) !== 0) {
    throw new BlockhaulError('FILE_SYSTEM', `Other users can read the key in ${file}. Run: chmod 600 "${file}"`);
  }
  return parseIdentity(stored.toString(), file);
}

/** Of two first uses at once, the earlier key stays and both get it. */
async function publishOnce(draft: string, file: string): Promise<void> {
  try {
    await fs.link(draft, file);
  } catch (error) {
    // Some file systems have no hard links.
    if (systemCode(error) !== 'EEXIST') await fs.copyFile(draft, file, fs.constants.COPYFILE_EXCL);
    else await fs.stat(file);
  }
}

/** Deno reads only the first block of a PEM text. */
function pemIn(text: string, kind: 'PRIVATE KEY' | 'CERTIFICATE'): string {
  return `${new RegExp(`-----BEGIN ([A-Z ]*${kind})-----[^-]+-----END \\1-----`).exec(text)?.[0] ?? ''}\n`;
}

function parseIdentity(text: string, file: string): Identity {
  const format = Number(/^Blockhaul identity, format (\d+)/.exec(text)?.[1] ?? FORMAT);
  if (format > FORMAT) throw newerFormat(file, format, FORMAT);
  try {
    const [key, cert] = [pemIn(text, 'PRIVATE KEY'), pemIn(text, 'CERTIFICATE')];
    const certificate = new X509Certificate(cert);
    if (certificate.checkPrivateKey(createPrivateKey(key))) {
      return { id: idOf(certificate.publicKey), key, cert };
    }
  } catch {
    // Reported below, as a key that does not fit its certificate is.
  }
  throw invalidInput(`${file} is damaged. Restore it from a backup, or delete it to get a new id.`);
}
