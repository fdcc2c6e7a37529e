import { BlockhaulError } from '../../common/errors.js';
import { BUNDLE_CAPABILITY } from './bundle.js';

/** The versions of docs/protocol.md that this release speaks, oldest first. */
const PROTOCOL_VERSIONS: readonly number[] = [1];

export const PROTOCOL_HEADER = 'blockhaul-protocol';
export const CAPABILITIES_HEADER = 'blockhaul-capabilities';
export const CRC_HEADER = 'blockhaul-crc32';
export const PREFIX_HEADER = 'blockhaul-prefix';
export const OUR_VERSIONS = PROTOCOL_VERSIONS.join(', ');

/** What every node can do. */
export const CHANNEL_CAPABILITIES = ['messages', 'streams'];

/** What a share and an inbox can do beyond the first release. `/hello` names them to a client that does. */
export const SHARE_CAPABILITIES = ['checksums', 'follow', 'holes', 'prefix', BUNDLE_CAPABILITY];
export const PUSH_CAPABILITIES = ['push-options', 'push-safeguards'];

export function crcLine(crc: number): string {
  return `${CRC_HEADER}: ${crc.toString(16).padStart(8, '0')}\r\n`;
}

export function tooOld(peer: string, wish: string): BlockhaulError {
  return new BlockhaulError(
    'REFUSED',
    `${peer} runs a Blockhaul that is too old for ${wish}. Upgrade it there, or leave that out.`,
  );
}

export const CHANNEL_UPGRADE = 'blockhaul-channel';
export const REVERSE_UPGRADE = 'blockhaul-reverse';

/** How many requests a client may have unanswered on one connection. */
export const MOST_PIPELINED = 256;

/** Reads a header that holds a list. */
export function listIn(header: string | string[] | undefined): string[] {
  return String(header ?? '')
    .split(/[\s,]+/)
    .filter(Boolean);
}

/** The newest version that both ends speak. An end that names none speaks version 1. */
export function agreeOnVersion(header: string | string[] | undefined): number | undefined {
  const theirs = header === undefined ? ['1'] : listIn(header);
  return PROTOCOL_VERSIONS.findLast((version) => theirs.includes(String(version)));
}

export function versionMismatch(peer: string, theirs: string | string[] | undefined, self: string): BlockhaulError {
  const versions = `${peer} speaks protocol version ${String(theirs).slice(0, 40)} and ${self} version ${OUR_VERSIONS}`;
  return new BlockhaulError('PROTOCOL', `${versions}. Upgrade Blockhaul on the older side.`, { retryable: false });
}

export function peerFault(peer: string, fault: string): BlockhaulError {
  return new BlockhaulError('PROTOCOL', `${peer} broke the protocol: ${fault}.`, { retryable: false });
}
