import { formatRange } from '../common/text.js';
import type { Transport } from '../engine/transport.js';
import { FtpConnection } from './connection.js';
import type { FtpHead, FtpRequest } from './messages.js';

function describe(message: unknown): Record<string, unknown> {
  const { reply, range } = message as Partial<FtpHead & FtpRequest>;
  if (reply !== undefined) return { status: reply, headers: {} };
  return { range: formatRange(range), headers: {} };
}

/** FTP and FTPS, in passive mode. */
export const ftp: Transport = { connect: (route, settings) => new FtpConnection(route, settings), describe };
