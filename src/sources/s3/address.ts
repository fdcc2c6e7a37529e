import { invalidInput } from '../../common/errors.js';
import { decodePath, encodePath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';

export interface S3Address {
  bucket: string;
  key: string;
}

/** At the end of a URL, it says that the key has percent escapes. */
const ENCODED = '?encoded';

/** The key is taken as written, as by the AWS CLI. `URL` would fold its dots and cut it at `#`. */
export function parseS3Url(url: string): S3Address {
  const [, bucket, written = ''] = /^\s*s3:\/\/([a-z\d][\w.-]{0,254})(?:\/(.*))?$/is.exec(url) ?? [];
  if (bucket === undefined) throw invalidInput(`"${maskUrl(url)}" names no bucket. Write s3://BUCKET/KEY.`);
  const key = written.endsWith(ENCODED) ? decodePath(written.slice(0, -ENCODED.length)) : written;
  if (!key.isWellFormed()) throw invalidInput(`The key in ${maskUrl(url)} is not UTF-8.`);
  return { bucket, key };
}

/** A URL that survives any list. */
export function formatS3Url({ bucket, key }: S3Address): string {
  return /[\s\p{Cc}?#"]/u.test(key) ? `s3://${bucket}/${encodePath(key)}${ENCODED}` : `s3://${bucket}/${key}`;
}

export function lastName(key: string): string {
  return key.split('/').findLast((name) => name !== '' && name !== '.' && name !== '..') ?? '';
}
