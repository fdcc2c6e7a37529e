import { formatRange } from '../common/text.js';
import type { Transport } from '../engine/transport.js';
import { SftpConnection } from './connection.js';
import type { SftpHead, SftpRequest } from './messages.js';

function describe(message: unknown): Record<string, unknown> {
  const { status, range } = message as Partial<SftpHead & SftpRequest>;
  return status === undefined ? { range: formatRange(range), headers: {} } : { status, headers: {} };
}

/** SFTP, on the standard streams of `ssh`. */
export const sftp: Transport = { connect: (route, settings) => new SftpConnection(route, settings), describe };
