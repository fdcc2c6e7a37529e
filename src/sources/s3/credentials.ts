import { createRequire } from 'node:module';
import os from 'node:os';
import { BlockhaulError, invalidInput, messageOf, systemCode } from '../../common/errors.js';
import { keysFrom, type AwsKeys } from './keys.js';
import { readProfile, type S3Options } from './profile.js';

type Provider = (options: { forceRefresh: boolean }) => Promise<AwsKeys>;

const SDK = '@aws-sdk/credential-provider-node';
const RENEW_BEFORE_MS = 5 * 60_000;
/** A provider may have nothing newer until the old keys have all but run out. */
const RENEW_EVERY_MS = 10_000;
const WAYS =
  'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, give --profile, or use --no-sign-request for a public bucket';

/** `setting` is what the profile needs it for, if anything. */
function loadProvider(profile: string | undefined, name: string, setting: string | undefined): Provider {
  try {
    const { defaultProvider } = createRequire(import.meta.url)(SDK) as { defaultProvider: (init: object) => Provider };
    // The SDK would take the keys of the credentials file first, which only a role needs.
    return defaultProvider({ profile, ...(setting && setting !== 'role_arn' && { filepath: os.devNull }) });
  } catch (error) {
    if (!systemCode(error)?.endsWith('MODULE_NOT_FOUND')) throw error;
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
  readonly #options: S3Options;
  #provider: Provider | undefined;
  #keys: AwsKeys | undefined;
  #renewAt = Infinity;
  #loading: Promise<AwsKeys> | undefined;

  constructor(env: NodeJS.ProcessEnv, options: S3Options) {
    this.#options = options;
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

  /** In the order of the AWS CLI. */
  async #find(): Promise<AwsKeys> {
    const [env, options] = [this.#env, this.#options];
    const given = options.profile ? undefined : keysFrom((name) => env[name.toUpperCase()]);
    if (given) return given;
    const { name, values, keys } = readProfile(env, options);
    const hasWebIdentity = !options.profile && env.AWS_WEB_IDENTITY_TOKEN_FILE && env.AWS_ROLE_ARN;
    let setting = ['role_arn', 'sso_session', 'sso_start_url'].find((each) => values.has(each));
    if (hasWebIdentity) setting ??= 'AWS_WEB_IDENTITY_TOKEN_FILE';
    const saved = setting ? undefined : keysFrom((each) => keys?.get(each));
    if (saved) return saved;
    if (values.has('login_session')) setting ??= 'login_session';
    const command = values.get('credential_process');
    if (command && !setting) return (await import('./credential-process.js')).keysOfProcess(command, name);
    const configured = setting ? undefined : keysFrom((each) => values.get(each));
    if (configured) return configured;
    this.#provider ??= loadProvider(options.profile || undefined, name, setting);
    return this.#provider({ forceRefresh: this.#keys !== undefined }).catch((error: unknown) => {
      throw new BlockhaulError('REFUSED', `the AWS SDK found no credentials (${messageOf(error)}). ${WAYS}`);
    });
  }
}
