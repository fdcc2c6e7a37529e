// The numbers of RFC 9113, sections 6 and 7.
import { BlockhaulError } from '../../common/errors.js';

export const PREFACE = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';
export const FRAME_HEADER_BYTES = 9;
/** The largest stream id, and the largest window. */
export const MAX_31_BITS = 0x7fff_ffff;
export const DEFAULT_WINDOW = 65_535;
export const DEFAULT_FRAME_BYTES = 16_384;
export const LARGEST_FRAME_BYTES = 0xff_ffff;

export const Frame = {
  DATA: 0,
  HEADERS: 1,
  PRIORITY: 2,
  RST_STREAM: 3,
  SETTINGS: 4,
  PUSH_PROMISE: 5,
  PING: 6,
  GOAWAY: 7,
  WINDOW_UPDATE: 8,
  CONTINUATION: 9,
} as const;

export const Flag = { END_STREAM: 1, ACK: 1, END_HEADERS: 4, PADDED: 8, PRIORITY: 32 } as const;

export const Setting = {
  HEADER_TABLE_SIZE: 1,
  ENABLE_PUSH: 2,
  MAX_CONCURRENT_STREAMS: 3,
  INITIAL_WINDOW_SIZE: 4,
  MAX_FRAME_SIZE: 5,
  MAX_HEADER_LIST_SIZE: 6,
} as const;

export const Code = {
  NO_ERROR: 0,
  PROTOCOL_ERROR: 1,
  INTERNAL_ERROR: 2,
  FLOW_CONTROL_ERROR: 3,
  SETTINGS_TIMEOUT: 4,
  STREAM_CLOSED: 5,
  FRAME_SIZE_ERROR: 6,
  REFUSED_STREAM: 7,
  CANCEL: 8,
  COMPRESSION_ERROR: 9,
  CONNECT_ERROR: 10,
  ENHANCE_YOUR_CALM: 11,
  INADEQUATE_SECURITY: 12,
  HTTP_1_1_REQUIRED: 13,
} as const;

/** The name of a frame type or an error code. */
export function nameIn(names: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(names).find((name) => names[name] === value) ?? `code ${value}`;
}

/** Something that the server must not send, with the code that RST_STREAM or GOAWAY tells it. */
export class Violation extends BlockhaulError {
  readonly wireCode: number;

  constructor(what: string, wireCode: number = Code.PROTOCOL_ERROR) {
    super(wireCode === Code.ENHANCE_YOUR_CALM ? 'LIMIT_EXCEEDED' : 'PROTOCOL', `the server sent ${what}`);
    this.wireCode = wireCode;
  }
}

/** The server speaks something else. */
export class NotHttp2 extends BlockhaulError {
  constructor(message: string) {
    super('PROTOCOL', message);
  }
}

export const overLimit = (what: string): Violation => new Violation(`more than ${what}`, Code.ENHANCE_YOUR_CALM);
export const badCompression = (what: string): Violation =>
  new Violation(`headers with ${what}`, Code.COMPRESSION_ERROR);
