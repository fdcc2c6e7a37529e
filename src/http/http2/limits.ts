// What a server of HTTP/2 may make this client hold or do. docs/http.md lists the same figures.
import { KiB, MiB } from '../../common/units.js';

export const MOST_STREAMS = 256;
export const MOST_FRAME_BYTES = 256 * KiB;
/** A decoded head or trailer section, where each field counts 32 bytes more than its text (RFC 9113, 6.5.2). */
export const MOST_HEADER_LIST_BYTES = 256 * KiB;
/** A HEADERS frame with all its CONTINUATION frames, before decoding. */
export const MOST_HEADER_BLOCK_BYTES = 256 * KiB;
export const MOST_CONTINUATIONS = 128;
export const MOST_INTERIM_ANSWERS = 100;
/** Frames in a row that bring no response forward: PING, SETTINGS, empty DATA, unknown types and the like. */
export const MOST_IDLE_FRAMES = 2_000;
/** Requests and acknowledgements that the server has not read. */
export const MOST_UNSENT_BYTES = 16 * MiB;

/** A stream's window bounds what is buffered while its receiver has no room. */
export const FIRST_STREAM_WINDOW = MiB;
export const MOST_STREAM_WINDOW = 16 * MiB;
/** It is refilled as bytes arrive, so held streams never use it up. */
export const CONNECTION_WINDOW = 256 * MiB;
