import { invalidInput } from '../../common/errors.js';

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
  expiration?: Date | undefined;
}

/** The keys among settings such as `aws_access_key_id`, if there are any. */
export function keysFrom(get: (name: string) => string | undefined): AwsKeys | undefined {
  const [accessKeyId, secretAccessKey, token, oldToken] = [
    'access_key_id',
    'secret_access_key',
    'session_token',
    'security_token',
  ].map((name) => get(`aws_${name}`)?.trim() || undefined);
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken: token ?? oldToken };
  if (!accessKeyId && !secretAccessKey) return undefined;
  throw invalidInput('The AWS credentials are incomplete. Give both the access key id and the secret access key.');
}
