import { BlockhaulError, messageOf, systemCode, type ErrorCode } from '../common/errors.js';

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'the connection was refused',
  ECONNRESET: 'the connection was reset',
  EPIPE: 'the connection was reset',
  EHOSTUNREACH: 'there is no route to the host',
  ENETUNREACH: 'there is no route to the host',
  ETIMEDOUT: 'the connection timed out',
  EAI_AGAIN: 'the name server gave no answer',
  ENOTFOUND: 'the host name was not found',
  EMFILE: 'too many files are open (see ulimit -n)',
};

const NO_CHECK = 'or do without the check by --insecure';
const CLIENT_CERTIFICATE = 'Give one that it accepts with --cert and --key';
/** Faults of TLS that no retry mends, by their code or OpenSSL's words. The first that fits counts. */
const TLS_FAULTS: readonly [sign: RegExp, code: ErrorCode, message: string][] = [
  [
    /wrong.version.number|packet.length.too.long/i,
    'NETWORK',
    'the server does not speak TLS on that port. Try http:// in place of https://',
  ],
  [/alert.certificate.required/i, 'UNTRUSTED', `the server wants a client certificate. ${CLIENT_CERTIFICATE}`],
  [
    /alert.(bad.certificate|unknown.ca|certificate.\w+|unsupported.certificate|access.denied)/i,
    'UNTRUSTED',
    `the server refused the client certificate, or wants one. ${CLIENT_CERTIFICATE}`,
  ],
  [
    /alert.protocol.version|unsupported.protocol|legacy.renegotiation|key.too.small|legacy.sigalg|md.too.weak/i,
    'UNTRUSTED',
    'the server offers only an old, unsafe protocol or key. To use it all the same, add --insecure',
  ],
  [
    /alert.handshake.failure/i,
    'UNTRUSTED',
    'the server ended the TLS handshake. If it wants a client certificate, give --cert and --key; if it has only old ciphers, add --insecure',
  ],
  [
    /^CERT_HAS_EXPIRED/,
    'UNTRUSTED',
    `the certificate has expired. Check this machine's clock, have the certificate renewed, ${NO_CHECK}`,
  ],
  [/^CERT_NOT_YET_VALID/, 'UNTRUSTED', `the certificate is not valid yet. Set this machine's clock, ${NO_CHECK}`],
  [
    /^(UNABLE_TO_VERIFY_LEAF_SIGNATURE|UNABLE_TO_GET_ISSUER)/,
    'UNTRUSTED',
    "the certificate is not trusted: its chain lacks an intermediate certificate, or leads to a private authority. Name the issuer's certificate with --cacert",
  ],
  [
    /^(DEPTH_ZERO_)?SELF_SIGNED_CERT/,
    'UNTRUSTED',
    'the certificate is not trusted (self-signed). To trust it or its private authority, name that certificate with --cacert',
  ],
];

function tlsError(error: unknown, code: string, reason: string): BlockhaulError | undefined {
  const details = { cause: error, retryable: false };
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const names = (error as { cert?: { subjectaltname?: string } }).cert?.subjectaltname?.replace(
      /(DNS|IP Address):/g,
      '',
    );
    const others = names ? ` (${names.slice(0, 200)})` : '';
    return new BlockhaulError(
      'UNTRUSTED',
      `the certificate is for another name${others}. Use that name in the URL, ${NO_CHECK}`,
      details,
    );
  }
  const [, kind, message] = TLS_FAULTS.find(([sign]) => sign.test(`${code} ${reason}`)) ?? [];
  if (kind) return new BlockhaulError(kind, message!, details);
  if (code.startsWith('ERR_SSL_') || !/CERT|SIGNATURE|INVALID_(CA|PURPOSE)|PATH_LENGTH/.test(code)) return undefined;
  return new BlockhaulError(
    'UNTRUSTED',
    `the certificate is not valid (${reason}). Have it replaced, ${NO_CHECK}`,
    details,
  );
}

/** Puts a socket's error in plain words. The message is a clause, for the caller to put after the URL. */
export function networkError(error: unknown): BlockhaulError {
  if (error instanceof BlockhaulError) return error;
  const code = systemCode(error) ?? '';
  const reason = (error as { reason?: string }).reason ?? messageOf(error).trim();
  return (
    tlsError(error, code, reason) ??
    new BlockhaulError('NETWORK', CAUSES[code] ?? reason, { cause: error, retryable: code !== 'ENOTFOUND' })
  );
}
