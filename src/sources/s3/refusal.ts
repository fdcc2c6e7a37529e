import { BlockhaulError, fromFailure, type ErrorCode } from '../../common/errors.js';
import { statusFailure } from '../../http/response.js';

type Meaning = [code: ErrorCode, clause: string];

const BAD_TOKEN: Meaning = [
  'REFUSED',
  'the AWS session has expired or is not valid. Get new credentials, then run again',
];

/** By the `Code` of an error document. The status alone does not say whether to try again. */
const MEANINGS = new Map<string, Meaning>([
  ['NoSuchBucket', ['NOT_FOUND', 'there is no such bucket. Check its name, and AWS_ENDPOINT_URL']],
  ['NoSuchKey', ['NOT_FOUND', 'there is no such key']],
  ['InvalidAccessKeyId', ['REFUSED', 'the store does not know the access key id. Check it, and AWS_ENDPOINT_URL']],
  ['SignatureDoesNotMatch', ['REFUSED', 'the signature was refused. Check the secret access key']],
  ['ExpiredToken', BAD_TOKEN],
  ['InvalidToken', BAD_TOKEN],
  ['TokenRefreshRequired', BAD_TOKEN],
  ['RequestTimeTooSkewed', ['REFUSED', "this machine's clock is too far from the store's. Set the clock"]],
  [
    'InvalidObjectState',
    ['REFUSED', 'the object is archived. Restore it with "aws s3api restore-object", then run again'],
  ],
  ['PermanentRedirect', ['REFUSED', 'the bucket is in another region. Set AWS_REGION, or AWS_ENDPOINT_URL']],
  ['AuthorizationHeaderMalformed', ['REFUSED', 'the signature was not understood. Check AWS_REGION and the key id']],
  ['RequestTimeout', ['TIMEOUT', 'the store timed out']],
  ['SlowDown', ['SERVER_ERROR', 'the store asks for fewer requests (SlowDown)']],
  ['InternalError', ['SERVER_ERROR', 'the store reports a fault of its own']],
]);

export const isAboutToken = (code: string): boolean => MEANINGS.get(code) === BAD_TOKEN;

/** The message is a clause. The store's own wording is left out, since it may repeat the request with its token. */
export function refusalOf(status: number, code: string, isSigned: boolean): BlockhaulError {
  const known = MEANINGS.get(code);
  if (known) return new BlockhaulError(known[0], known[1], { status });
  const failure = statusFailure(status);
  const named = /^\w{1,64}$/.test(code) ? ` (${code})` : '';
  if (status !== 403 && status !== 401) return fromFailure({ ...failure, message: failure.message + named });
  const advice = isSigned
    ? 'Check the key, and that these credentials may read it. For a public bucket, try --no-sign-request'
    : 'Check the key. If it is not public, give credentials and leave out --no-sign-request';
  return new BlockhaulError('REFUSED', `access is denied${named}. ${advice}`, { status });
}
