import fs from 'node:fs';
import type { Socket } from 'node:net';
import { systemCode } from '../common/errors.js';

/**
 * For a socket that has just emitted `end`: the error, if it was in fact reset. When a reset comes together with the
 * last bytes, libuv reports an orderly end without reading again, and the error still waits in the socket.
 */
export function hiddenReset(socket: Socket): Error | undefined {
  const fd = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  try {
    if (fd >= 0) fs.readSync(fd, Buffer.alloc(1));
  } catch (error) {
    if (systemCode(error) === 'ECONNRESET') return error as Error;
  }
  return undefined;
}
