import { BlockhaulError, messageOf, systemCode } from '../common/errors.js';

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  EPIPE: 'the connection was reset',
  EHOSTUNREACH: 'there is no route to the host',
  ENETUNREACH: 'there is no route to the host',
  ETIMEDOUT: 'the connection timed out',
  EAI_AGAIN: 'the name server gave no answer',
  ENOTFOUND: 'the host name was not found',
  ERR_SSL_WRONG_VERSION_NUMBER: 'the server does not speak TLS on that port',
  ERR_SSL_PACKET_LENGTH_TOO_LONG: 'the server does not speak TLS on that port',
};
const HOPELESS = new Set(['ENOTFOUND', 'ERR_SSL_WRONG_VERSION_NUMBER', 'ERR_SSL_PACKET_LENGTH_TOO_LONG']);

/** Puts a socket's error in plain words. The message is a clause, for the caller to put after the URL. */
export function networkError(error: unknown): BlockhaulError {
  if (error instanceof BlockhaulError) return error;
  const code = systemCode(error) ?? '';
  const reason = (error as { reason?: string }).reason ?? messageOf(error).trim();
  if (!code.startsWith('ERR_SSL_') && /CERT|SIGNATURE|INVALID_(CA|PURPOSE)/.test(code)) {
    const advice = 'To trust a private authority, name its certificate with --cacert';
    return new BlockhaulError('UNTRUSTED', `the certificate is not trusted (${reason}). ${advice}`, { cause: error });
  }
  return new BlockhaulError('NETWORK', CAUSES[code] ?? reason, { cause: error, retryable: !HOPELESS.has(code) });
}
