// What passes between the FTP source and its transport.
import type { Credentials } from '../common/url.js';
import type { ByteRange } from '../engine/transport.js';

export interface FtpRequest {
  /** Relative to the folder of the login, unless it starts with a slash. Its characters stand for bytes. */
  path: string;
  credentials: Credentials;
  range: ByteRange | undefined;
  /** What a listing said. Its time stands in where the server tells none. */
  listed: { size?: number; modifiedMs?: number } | undefined;
}

/** The reply that settled a request. */
export interface FtpHead {
  reply: number;
}
