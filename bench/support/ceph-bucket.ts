import fs from 'node:fs';
import path from 'node:path';
import { startCeph, type Ceph } from './ceph.js';
import { missing } from './downloaders.js';

/** rclone's options for an S3 endpoint. */
export const rcloneStore = (url: string): string[] => ['--s3-provider=Ceph', '--s3-env-auth', `--s3-endpoint=${url}`];

/** Runs `use` with a Ceph that has one empty bucket. */
export async function withCeph<T>(
  scratch: string,
  bucket: string,
  use: (ceph: Ceph) => Promise<T>,
  port?: number,
): Promise<T> {
  const lacking = missing('radosgw', 'ceph-mon', 'ceph-osd');
  if (lacking) throw new Error(`${lacking} is not installed`);
  const ceph = await startCeph(fs.mkdtempSync(path.join(scratch, 'ceph-')), port);
  try {
    await ceph.put(bucket);
    return await use(ceph);
  } finally {
    await ceph.stop();
  }
}
