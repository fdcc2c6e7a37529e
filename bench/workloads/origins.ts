// The places that a workload fetches a folder of the site from.
import { MiB } from '../../src/common/units.js';
import { rcloneStore, withCeph } from '../support/ceph-bucket.js';
import { runStep } from '../support/processes.js';
import { withRelay, type Site } from '../support/site.js';

/** `env` is what a client needs to reach `base`. */
type Use<T> = (base: string, env?: object) => Promise<T>;
export type Origin = <T>(site: Site, folder: string, use: Use<T>) => Promise<T>;

export const plain: Origin = (site, _, use) => use(site.http);
export const tls: Origin = (site, _, use) => use(site.https);
export const http2: Origin = (site, _, use) => use(`https://127.0.0.1:${site.http2Port}`);
/** Each answer sets a cookie and names its file. */
export const telling: Origin = (site, _, use) => use(`https://127.0.0.1:${site.http2Port}/telling`);

export const far: Origin = (site, _, use) =>
  withRelay({ targetPort: site.http2Port, roundTripMs: 50 }, (port) => use(`https://127.0.0.1:${port}`));

/** S3's GET and HEAD are plain HTTP, so nginx serves the folder as a bucket. It ignores the signatures. */
export const cappedStore: Origin = (site, folder, use) =>
  withRelay({ targetPort: site.port, roundTripMs: 30, bytesPerSecond: 4 * MiB }, (port) => {
    site.listAsBucket(folder);
    const base = `http://127.0.0.1:${port}`;
    return use(base, {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: base,
      AWS_DEFAULT_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: 'blockhaul',
      AWS_SECRET_ACCESS_KEY: 'not-a-secret',
    });
  });

/** Uploaded in parts, an object has no digest, so no client hashes it. It is public, so that curl can fetch it. */
export const ceph: Origin = (site, folder, use) =>
  withCeph(site.dir, folder, ({ url, env }) => {
    const upload = ['--s3-upload-cutoff=0', '--s3-chunk-size=8M', '--s3-disable-checksum', '--s3-acl=public-read'];
    runStep(['rclone', 'copy', ...rcloneStore(url), ...upload, site.pathOf(folder), `:s3:${folder}`], env);
    return use(url, env);
  });
