import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { rcloneStore, withCeph } from '../support/ceph-bucket.js';
import type { Ceph } from '../support/ceph.js';
import { contest, median, OURS, type Entrant } from '../support/contest.js';
import { missing } from '../support/downloaders.js';
import { BLOCKHAUL, CLEAN_ENV, measure, runStep } from '../support/processes.js';
import { speedAgainst, type Scenario } from '../support/scenario.js';
import { sameFolder } from '../support/verify.js';

const NO_CHECKSUMS = {
  AWS_REQUEST_CHECKSUM_CALCULATION: 'when_required',
  AWS_RESPONSE_CHECKSUM_VALIDATION: 'when_required',
};

/** awscli's CRT client drops the port of an endpoint. Port 80 is ours to take only in a network of our own. */
const hasOwnNetwork = (): boolean => Object.keys(os.networkInterfaces()).join() === 'lo' && process.getuid?.() === 0;

const aws = ({ url }: Ceph, ...args: string[]): string[] => [
  'aws',
  '--endpoint-url',
  url,
  's3',
  'cp',
  '--quiet',
  ...args,
];

function awsEntrants(ceph: Ceph, scratch: string, args: string[]): Entrant[] {
  const config = path.join(scratch, 'aws-crt');
  fs.writeFileSync(config, '[default]\ns3 =\n  preferred_transfer_client = crt\n');
  const env = { ...ceph.env, ...NO_CHECKSUMS };
  const crtEnv = { ...env, AWS_CONFIG_FILE: config };
  // Without its native package, awscli falls back to the usual client and says nothing.
  const usesCrt = (): boolean => {
    const [file, ...rest] = aws(ceph, '--debug', config, 's3://bench/probe');
    return /CRTTransferManager|s3transfer\.crt/.test(
      spawnSync(file!, rest, { env: { ...CLEAN_ENV, ...crtEnv }, encoding: 'utf8' }).stderr,
    );
  };
  const lacking = hasOwnNetwork() ? (usesCrt() ? undefined : 'awscrt') : 'a network namespace (unshare -rn)';
  return [
    { name: 'awscli', command: aws(ceph, ...args), env, missing: missing('aws') },
    { name: 'awscli, CRT client', command: aws(ceph, ...args), env: crtEnv, missing: missing('aws') ?? lacking },
  ];
}

function rclone({ url, env }: Ceph, ...args: string[]): Entrant {
  return { name: 'rclone', command: ['rclone', '-q', ...rcloneStore(url), ...args], env, missing: missing('rclone') };
}

/** Blockhaul and rclone verify the MD5 of each. awscli cannot. */
export const s3Small: Scenario = (bench) =>
  withCeph(
    bench.scratch,
    'bench',
    async (ceph) => {
      const { site, scratch } = bench;
      const [source, url] = [site.pathOf(site.folder(bench.scaled(5_000))), 's3://bench/small/'];
      const put = (name: string): Promise<void> =>
        ceph.put(`bench/small/${name}`, fs.readFileSync(path.join(source, name)));
      for (const names = fs.readdirSync(source); names.length > 0;) await Promise.all(names.splice(0, 16).map(put));
      const ours = { name: OURS, command: [...BLOCKHAUL, 'get', url, '-o', 'small'], env: ceph.env };
      const entrants = [
        ours,
        ...awsEntrants(ceph, scratch, ['--recursive', url, 'small']),
        rclone(ceph, '--transfers', '16', '--use-server-modtime', 'copy', ':s3:bench/small', 'small'),
      ];
      const verify = (dir: string): void => sameFolder(source, path.join(dir, 'small'));
      const standings = await contest(entrants, { ...bench, verify });
      const dir = fs.mkdtempSync(path.join(scratch, 'again-'));
      await measure(ours.command, dir, ceph.env);
      await measure([...ours.command, '--trace', 'trace'], dir, ceph.env);
      const value = fs.readFileSync(path.join(dir, 'trace'), 'utf8').split('"kind":"request"').length - 1;
      const again = { what: 'requests for objects in a second run', value, unit: '', atMost: 0 };
      return {
        title: '5,000 objects of 16 KiB from Ceph',
        standings,
        targets: [speedAgainst(standings, /^(awscli|rclone)/, 1), again],
      };
    },
    hasOwnNetwork() ? 80 : undefined,
  );

/** A bucket that exists only as an answer: `count` objects of one byte, a thousand to a folder and to a page. */
function generatedBucket(count: number, onObject: () => void): http.Server {
  const tag = '"9dd4e461268c8034f5c8564e155c67a6"';
  return http.createServer(({ url = '' }, response) => {
    if (!url.includes('?'))
      return (onObject(), void response.writeHead(200, { etag: tag, 'content-length': 1 }).end('x'));
    const page = Number(/continuation-token=(\d+)/.exec(url)?.[1] ?? 0);
    let xml = `<ListBucketResult><IsTruncated>${1000 * (page + 1) < count}</IsTruncated><NextContinuationToken>${page + 1}</NextContinuationToken>`;
    for (let at = 1000; at < 2000; at++) {
      xml += `<Contents><Key>part-${10_000 + page}/object-${at}.bin</Key><LastModified>2024-01-01T00:00:00.000Z</LastModified><ETag>${tag}</ETag><Size>1</Size></Contents>`;
    }
    response.end(`${xml}</ListBucketResult>`);
  });
}

/** Every entry is listed. One in ten is fetched, since writing a million files would only measure the disk. */
export const s3Listing: Scenario = async (bench) => {
  const count = 1000 * bench.scaled(1000);
  let beganAt: number | undefined;
  const delays: number[] = [];
  const server = generatedBucket(count, () => {
    if (beganAt !== undefined) delays.push((performance.now() - beganAt) / 1000);
    beganAt = undefined;
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const env = {
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_ENDPOINT_URL: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
  };
  const command = [...BLOCKHAUL, 'get', 's3://bench', '--no-sign-request', '--include', '*0.bin'];
  const verify = (dir: string): void => {
    const found = runStep(['sh', '-c', 'find "$0" -name "*.bin" -size 1c -exec grep -lx x {} + | wc -l', dir]);
    if (Number(found) !== count / 10) throw new Error(`${found} files arrived`);
  };
  const prepare = (_: string, { name }: Entrant): void => {
    // The contest syncs next, which would otherwise count.
    runStep(['sync']);
    beganAt = name === OURS ? performance.now() : undefined;
  };
  const standings = await contest([{ name: OURS, command, env, prepare }], { ...bench, verify });
  server.close();
  return {
    title: 'A bucket of 1,000,000 objects, of which a filter takes every tenth',
    standings,
    targets: [
      { what: 'time to the first download', value: median(delays), unit: ' s', atMost: 1 },
      { what: 'peak memory', value: standings[0]!.peakMiB, unit: ' MiB', atMost: 250 },
    ],
  };
};
