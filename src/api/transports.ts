import type { Transports } from '../engine/transport.js';
import { ftp } from '../ftp/transport.js';
import { http } from '../http/transport.js';
import { sftp } from '../sftp/transport.js';

/** What block workers can speak, on every thread. */
export const TRANSPORTS: Transports = { http, ftp, sftp };
