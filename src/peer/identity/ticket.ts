import { createPublicKey, randomBytes } from 'node:crypto';
import { invalidInput } from '../../common/errors.js';
import { decodePath } from '../../common/paths.js';
import { type Address, formatAddress, parseAddress } from './address.js';
import { certify, type Identity, idOf, keyFromSecret } from './keys.js';

export const TICKET_SCHEME = 'peer+ticket';
export const MOST_TICKET_HOSTS = 16;

/** A ticket holds a private key, so that its bearer passes the same mutual TLS as a friend. */
export interface Ticket {
  serverId: string;
  address: Address;
  /** Other addresses of the same listener. */
  alternatives: Address[];
  secret: Buffer;
}

/** The link up to its path, and the id that its bearer will prove. The secret is the URL's password, which logs mask. */
export function issueTicket(
  serverId: string,
  address: Address,
  otherHosts: readonly string[] = [],
): { link: string; bearerId: string } {
  const secret = randomBytes(32);
  // Keeps the scalar below the order of the curve.
  secret.writeUInt8(secret.readUInt8() & 0x7f);
  const credentials = `${Buffer.from(serverId, 'hex').toString('base64url')}:${secret.toString('base64url')}`;
  return {
    link: `${TICKET_SCHEME}://${[credentials, ...otherHosts].join(',')}@${formatAddress(address)}/`,
    bearerId: idOf(createPublicKey(keyFromSecret(secret))),
  };
}

/** Reads what stands between `//` and the path. */
export function parseTicket(authority: string): Ticket {
  const [, id, secret, others = '', first] = /^([\w-]{43}):([\w-]{43})((?:,[^,@]+)*)@(.+)$/.exec(authority) ?? [];
  if (!id || !secret || !first) throw damaged();
  const address = parseAddress(first);
  const hosts = others.split(',').slice(1, MOST_TICKET_HOSTS);
  return {
    serverId: Buffer.from(id, 'base64url').toString('hex'),
    address,
    alternatives: hosts.map((host) => ({ host: parseAddress(decodePath(host)).host, port: address.port })),
    secret: Buffer.from(secret, 'base64url'),
  };
}

export async function bearerIdentity({ secret }: Ticket): Promise<Identity> {
  try {
    return await certify(keyFromSecret(secret));
  } catch {
    throw damaged();
  }
}

function damaged(): Error {
  return invalidInput(
    'This ticket is incomplete or damaged. Copy the whole line that "blockhaul share" or "serve" printed.',
  );
}
