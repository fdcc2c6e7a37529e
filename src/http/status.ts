import { isWorthRetrying, type ErrorCode, type Failure } from '../common/errors.js';

export function isRedirect(status: number): boolean {
  return status === 301 || status === 302 || status === 303 || status === 307 || status === 308;
}

const KNOWN: Readonly<Record<number, [code: ErrorCode, meaning: string]>> = {
  200: ['PROTOCOL', 'with headers that contradict each other'],
  202: ['SERVER_ERROR', 'the file is not ready yet'],
  206: ['PROTOCOL', 'with a range that makes no sense'],
  401: ['REFUSED', 'unauthorized. Give credentials in the URL, in .netrc or with -H'],
  403: ['REFUSED', 'forbidden. Check the credentials, or get a fresh worker'],
  404: ['NOT_FOUND', 'not found. Check the URL'],
  407: ['REFUSED', 'the proxy wants a password. Give it in the proxy URL'],
  408: ['TIMEOUT', 'request timed out'],
  410: ['NOT_FOUND', 'gone'],
  421: ['SERVER_ERROR', 'misdirected request'],
  425: ['SERVER_ERROR', 'too early'],
  429: ['SERVER_ERROR', 'too many requests'],
  501: ['REFUSED', 'not implemented'],
  503: ['SERVER_ERROR', 'unavailable'],
};

/** The message is a clause, for the caller to put after the URL. The server's own wording is never repeated. */
export function statusFailure(status: number): Failure {
  const [code, meaning] = KNOWN[status] ?? [status >= 500 ? 'SERVER_ERROR' : 'REFUSED', ''];
  return {
    code,
    message: `the server answered ${status}${meaning && `, ${meaning}`}`,
    retryable: isWorthRetrying(code),
    status,
  };
}
