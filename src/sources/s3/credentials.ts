import { createRequire } from 'node:module';
import { BlockhaulError, invalidInput, messageOf, systemCode } from '../../common/errors.js';
import { readProfile, type Profile } from './profile.js';

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string | undefined;
  expiration?: Date | undefined;
}

type Provider = (options: { forceRefresh: boolean }) => Promise<AwsKeys>;

const SDK = '@aws-sdk/credential-provider-node';
/** Settings of a profile that only the SDK can act on. */
const SDK_SETTINGS = ['role_arn', 'sso_session', 'sso_start_url', 'credential_process', 'login_session'];
const RENEW_BEFORE_MS = 5 * 60_000;
/** A provider may have nothing newer until the old keys have all but run out. */
const RENEW_EVERY_MS = 10_000;
const WAYS =
  'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, or use --no-sign-request for a public bucket';

function keysFrom(get: (name: string) => string | undefined): AwsKeys | undefined {
  const [accessKeyId, secretAccessKey, sessionToken] = ['access_key_id', 'secret_access_key', 'session_token'].map(
    (name) => get(`aws_${name}`)?.trim() || undefined,
  );
  if (accessKeyId && secretAccessKey) return { accessKeyId, secretAccessKey, sessionToken };
  if (!accessKeyId && !secretAccessKey) return undefined;
  throw invalidInput('The AWS credentials are incomplete. Give both the access key id and the secret access key.');
}

function loadProvider({ name, values }: Profile): Provider {
  try {
    return (createRequire(import.meta.url)(SDK) as { defaultProvider(): Provider }).defaultProvider();
  } catch (error) {
    if (!systemCode(error)?.endsWith('MODULE_NOT_FOUND')) throw error;
    const setting = SDK_SETTINGS.find((each) => values.has(each));
    const install = `install an optional package beside Blockhaul: npm install ${SDK}`;
    throw new BlockhaulError(
      'REFUSED',
      setting
        ? `the AWS profile "${name}" uses ${setting}. For that, ${install}`
        : `no AWS credentials were found. ${WAYS}. For SSO and roles, ${install}`,
    );
  }
}

/** Finds the keys to sign with, and new ones when those run out. */
export class AwsCredentials {
  readonly #env: NodeJS.ProcessEnv;
  #provider: Provider | undefined;
  #keys: AwsKeys | undefined;
  #renewAt = Infinity;
  #loading: Promise<AwsKeys> | undefined;

  constructor(env: NodeJS.ProcessEnv) {
    this.#env = env;
  }

  /** A promise only while they are being looked for. */
  get(): AwsKeys | Promise<AwsKeys> {
    const keys = this.#keys;
    if (!keys) return this.#load();
    if (Date.now() < this.#renewAt) return keys;
    this.#renewAt = Date.now() + RENEW_EVERY_MS;
    // The old ones may still be good. If not, the store says so, and `renew` tells the cause.
    return this.#load().catch(() => keys);
  }

  /** Whether there are other keys than those that were refused. */
  async renew(refused: AwsKeys): Promise<boolean> {
    const { accessKeyId, sessionToken } = this.#keys === refused ? await this.#load() : await this.get();
    return accessKeyId !== refused.accessKeyId || sessionToken !== refused.sessionToken;
  }

  #load(): Promise<AwsKeys> {
    return (this.#loading ??= this.#find()
      .then((keys) => {
        if (/[^!-~]/.test(keys.accessKeyId + (keys.sessionToken ?? '')))
          throw invalidInput(
            'The AWS access key id or session token holds a space or a stray character. Copy it again.',
          );
        const dueAt = (keys.expiration?.getTime() ?? Infinity) - RENEW_BEFORE_MS;
        this.#renewAt = Math.max(dueAt, Date.now() + RENEW_EVERY_MS);
        return (this.#keys = keys);
      })
      .finally(() => (this.#loading = undefined)));
  }

  async #find(): Promise<AwsKeys> {
    const given = keysFrom((name) => this.#env[name.toUpperCase()]);
    if (given) return given;
    const profile = readProfile(this.#env);
    const written = profile.values.has('role_arn') ? undefined : keysFrom((name) => profile.values.get(name));
    if (written) return written;
    this.#provider ??= loadProvider(profile);
    return this.#provider({ forceRefresh: this.#keys !== undefined }).catch((error: unknown) => {
      throw new BlockhaulError('REFUSED', `the AWS SDK found no credentials (${messageOf(error)}). ${WAYS}`);
    });
  }
}
