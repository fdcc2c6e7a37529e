import { BlockhaulError, type ErrorCode } from '../../common/errors.js';
import { quoted, withReason } from '../../common/text.js';
import { statusFailure } from '../../http/response.js';
import type { AwsKeys } from './keys.js';

type Meaning = [code: ErrorCode, clause: string];

const BAD_TOKEN: Meaning = [
  'REFUSED',
  'the AWS session has expired or is not valid. Get new credentials, then run again',
];

const BAD_REGION: Meaning = ['REFUSED', "the store does not take that region. Give the bucket's own with --region"];

/** By the `Code` of an error document. The status alone does not say whether to try again. */
const MEANINGS = new Map<string, Meaning>([
  ['NoSuchBucket', ['NOT_FOUND', 'there is no such bucket. Check its name, and --endpoint-url or AWS_ENDPOINT_URL']],
  ['NoSuchKey', ['NOT_FOUND', 'there is no such key']],
  [
    'InvalidAccessKeyId',
    ['REFUSED', 'the store does not know the access key id. Check it, and --endpoint-url or AWS_ENDPOINT_URL'],
  ],
  ['SignatureDoesNotMatch', ['REFUSED', 'the signature was refused. Check the secret access key']],
  ['ExpiredToken', BAD_TOKEN],
  ['InvalidToken', BAD_TOKEN],
  ['TokenRefreshRequired', BAD_TOKEN],
  ['RequestTimeTooSkewed', ['REFUSED', "this machine's clock is too far from the store's. Set the clock"]],
  [
    'InvalidObjectState',
    ['REFUSED', 'the object is archived. Restore it with "aws s3api restore-object", then run again'],
  ],
  ['PermanentRedirect', ['REFUSED', 'the bucket is in another region. Give --region, or --endpoint-url']],
  ['AuthorizationHeaderMalformed', ['REFUSED', 'the signature was not understood. Check --region and the key id']],
  ['InvalidRegionName', BAD_REGION],
  ['InvalidRegion', BAD_REGION],
  ['IllegalLocationConstraintException', BAD_REGION],
  ['InvalidBucketName', ['REFUSED', 'that is no name of a bucket. Write s3://BUCKET/KEY, without the host']],
  ['NoSuchVersion', ['NOT_FOUND', 'there is no such version. Check --version-id']],
  ['AllAccessDisabled', ['REFUSED', 'all access to it has been shut off. Ask its owner']],
  ['RequestTimeout', ['TIMEOUT', 'the store timed out']],
  ['SlowDown', ['SERVER_ERROR', 'the store asks for fewer requests']],
  ['InternalError', ['SERVER_ERROR', 'the store reports a fault of its own']],
]);

export const isAboutToken = (code: string): boolean => MEANINGS.get(code) === BAD_TOKEN;

/** By the store's words, where its code stands for many things. */
const CAUSES: readonly [sign: RegExp, clause: string][] = [
  [/\bkms\b/i, 'its KMS key may not be used. These credentials need kms:Decrypt for it'],
  [
    /server.side.encryption|SSE-C/i,
    "it is encrypted with its owner's key. Give the x-amz-server-side-encryption-customer headers with -H",
  ],
  [/requester.?pays/i, 'its bucket is Requester Pays. Add --request-payer, with credentials'],
  [/version id/i, 'the version is not valid. Check --version-id'],
];

function meaningOf(status: number, code: string, words: string, isSigned: boolean): Meaning {
  const known = MEANINGS.get(code);
  if (known) return known;
  const cause = status < 500 ? CAUSES.find(([sign]) => sign.test(`${code} ${words}`))?.[1] : undefined;
  if (cause) return ['REFUSED', cause];
  if (status !== 403 && status !== 401) return [statusFailure(status).code, `the store answered ${status}`];
  const advice = isSigned
    ? 'Check the key, and that these credentials may read it. For a public bucket, try --no-sign-request; for Requester Pays, --request-payer'
    : 'Check the key. If it is not public, give credentials and leave out --no-sign-request';
  return ['REFUSED', `access is denied. ${advice}`];
}

/** An error document, as a clause. */
export class S3Refusal extends BlockhaulError {
  /** Its `Code`. */
  reason = '';
}

export const reasonOf = (error: unknown): string => (error instanceof S3Refusal ? error.reason : '');

/** From the fields of an error document. The message is a clause, with the store's own reason before the advice. */
export function refusalOf(
  status: number,
  fields: ReadonlyMap<string, string>,
  keys: AwsKeys | undefined,
): BlockhaulError {
  const [code = '', words = ''] = [fields.get('Code'), fields.get('Message')];
  const [kind, clause] = meaningOf(status, code, words, keys !== undefined);
  const secrets = [keys?.sessionToken, keys?.secretAccessKey, /Signature=(\w+)/.exec(words)?.[1]];
  const reason = [/^[\w.]{1,64}$/.test(code) && code, words.trim() && quoted(words, secrets)]
    .filter(Boolean)
    .join(': ');
  return Object.assign(new S3Refusal(kind, withReason(clause, reason), { status }), { reason: code });
}
