import { invalidInput } from '../../common/errors.js';
import { awsFiles } from '../../common/config-files.js';
import { readTextFile } from '../../common/text-file.js';
import type { EngineCore } from '../../engine/core.js';
import type { HeaderValues } from '../../engine/options.js';
import type { ListerOptions, Source } from '../../engine/source.js';
import { checkHeaders } from '../../http/request.js';
import { safeName } from '../../store/safe-name.js';
import { ApiClient } from '../api-client.js';
import { Access } from '../web/access.js';
import { lastName, parseS3Url } from './address.js';
import { Bucket, type Store } from './bucket.js';
import { AwsCredentials } from './credentials.js';
import { S3Endpoint, type S3File } from './endpoint.js';
import { S3Listing } from './listing.js';
import { readSettings } from './profile.js';

/** Of the user's headers, those that S3 knows, such as `x-amz-request-payer`. Any other is meant for a web server. */
async function s3Headers(url: string, given: ListerOptions['headers']): Promise<HeaderValues> {
  const values = typeof given === 'function' ? await given(new URL(url)) : given;
  const own = [...checkHeaders(values ?? {})].filter(([name]) => name.startsWith('x-amz-'));
  return Object.fromEntries(own.map(([name, [, value]]) => [name, value]));
}

/** `s3://BUCKET/KEY`. Throws if the AWS settings cannot be understood. */
export function s3Source(core: EngineCore): Source {
  const { env } = process;
  const { options } = core;
  const settings = readSettings(env, options);
  const ca = options.ca ?? (settings.caFile ? readTextFile(settings.caFile) : undefined);
  core.usedFiles.push(...Object.values(awsFiles(env)), settings.caFile);
  const store: Store = {
    settings,
    access: new Access({ ...options, ca, netrcFile: false, cookieFile: undefined }),
    api: new ApiClient(core),
    credentials: options.noSignRequest ? undefined : new AwsCredentials(env, options),
    checksEtags: !options.noEtagCheck,
  };
  const buckets = new Map<string, Bucket>();
  const resolve = async (url: string, { headers: given, versionId }: ListerOptions): Promise<S3File> => {
    const { bucket: name, key } = parseS3Url(url);
    if (!buckets.has(name)) buckets.set(name, new Bucket(name, store));
    const headers = {
      ...(options.requestPayer && { 'x-amz-request-payer': 'requester' }),
      ...(await s3Headers(url, given)),
    };
    return { bucket: buckets.get(name)!, key, headers, versionId };
  };
  return {
    async locate(url, { headers, mirrorOf, versionId }) {
      const isMeant = !mirrorOf || typeof headers === 'function';
      const file = await resolve(url, { headers: isMeant ? headers : undefined, versionId });
      if (file.key === '' || file.key.endsWith('/'))
        throw invalidInput(`${url} is a folder, and a mirror is for one file.`);
      return new S3Endpoint(file);
    },
    lister: {
      nameOf(url) {
        const name = lastName(parseS3Url(url).key);
        return name && safeName(name);
      },
      open: async (url, asked) => new S3Listing(store.api, await resolve(url, asked), asked.recursive === true),
    },
    close: () => store.api.close(),
  };
}
