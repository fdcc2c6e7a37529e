// What passes between the SFTP source and its transport.
import type { ByteRange } from '../engine/transport.js';

export interface SftpRequest {
  /** Relative to the home folder, unless it starts with a slash. */
  path: string;
  range: ByteRange | undefined;
  /** What a listing said. Any other version is refused. */
  size: number | undefined;
  modifiedMs: number | undefined;
}

export interface SftpHead {
  /** The status that settled a request, or `login` if `ssh` was turned away before it. */
  status: number | 'login';
}
