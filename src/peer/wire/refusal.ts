import type { ErrorCode } from '../../common/errors.js';

/** A request that is turned down. Its message goes to the other end, so it never holds a local path. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const CODES: Readonly<Record<number, ErrorCode>> = {
  404: 'NOT_FOUND',
  412: 'SOURCE_CHANGED',
  413: 'LIMIT_EXCEEDED',
  431: 'LIMIT_EXCEEDED',
};

export function codeForStatus(status: number): ErrorCode {
  return CODES[status] ?? (status >= 500 ? 'SERVER_ERROR' : status >= 400 ? 'REFUSED' : 'PROTOCOL');
}
