// Blockhaul with its defaults, beside each rival at the settings that serve it best.
import { GiB, KiB, MiB } from '../../src/common/units.js';
import type { CallerLoad } from '../programs/list.js';
import { median, OTHER_BUILD, type Standing } from '../support/contest.js';
import { blockhaulList, curlList, followedBy } from '../support/list-fetchers.js';
import { runStep } from '../support/processes.js';
import { peakOf, secondsOf, speedAgainst, type Target } from '../support/scenario.js';
import { FIRST_FILE } from '../support/site.js';
import {
  curl,
  firstPath,
  firstUrl,
  get,
  getObject,
  getTree,
  library,
  piped,
  rcloneFile,
  rcloneFolder,
} from './entrants.js';
import { cappedStore, ceph, far, http2, plain, telling, tls } from './origins.js';
import type { Workload } from './workload.js';

const peak =
  (atMost: number) =>
  (standings: Standing[]): Target[] => [{ what: 'peak memory', value: peakOf(standings), unit: ' MiB', atMost }];

/** A figure that programs/list.ts prints, for each build. Only ours has the bound. */
const printed =
  (key: keyof CallerLoad, what: string, unit: string, atMost?: number) =>
  (standings: Standing[]): Target[] =>
    standings.map(({ name, runs }) => ({
      value: median(runs.map(({ stdout }) => (JSON.parse(stdout) as CallerLoad)[key])),
      unit,
      ...(name === OTHER_BUILD ? { what: `${what}, other build` } : { what, atMost }),
    }));

const callerShare = (atMost: number): Workload['figures'] =>
  printed('cpuShare', "the calling thread's share of the CPU time", '%', atMost);

const largeFile: Workload['entrants'] = (work) => [
  get(work, firstUrl(work)),
  rcloneFile(work, 2),
  rcloneFile(work, 4),
  curl(work),
];

export const WORKLOADS: Readonly<Record<string, Workload>> = {
  tiny: {
    title: '40,000 files of 4 KiB over TLS',
    files: [40_000, 4 * KiB],
    from: http2,
    entrants: (work) => [blockhaulList(work), curlList(work, 50, [])],
    speed: 1,
  },
  far: {
    title: '40,000 files of 4 KiB, 50 ms away',
    files: [40_000, 4 * KiB],
    from: far,
    entrants: (work) => [blockhaulList(work), curlList(work, 300, [])],
    speed: 1.5,
    figures: peak(200),
  },
  tree: {
    title: '20,000 files in 1,110 web folders, 50 ms away',
    files: [20_000, 2 * KiB, 'tree'],
    from: far,
    entrants: (work) => [getTree(work), rcloneFolder(work, 128, 128, '--http-no-head')],
    speed: 1.3,
  },
  medium: {
    title: '500 files of 2 MiB over TLS',
    files: [500, 2 * MiB],
    from: http2,
    entrants: (work) => [
      blockhaulList(work),
      curlList(work, 8, ['--http1.1']),
      // rclone is slower with these files where HTTP/2 is on offer.
      rcloneFolder({ ...work, base: work.site.https }, 16, 16),
    ],
    speed: 0.9,
  },
  shards: {
    title: '256 files of 8 MiB with SHA-256 checks',
    files: [256, 8 * MiB],
    from: plain,
    entrants: (work) => [
      get(work, '--checksums', work.site.checksums(work.folder), '-i', work.site.list(work.folder, work.base)),
      followedBy(rcloneFolder(work, 4, 8), 'openssl', 'ls | xargs -P "$(nproc)" -n 16 openssl sha256'),
    ],
    speed: 1.1,
  },
  'slow-disk': {
    title: '2,000 files to a disk that takes 2 ms for each change',
    files: [2_000, 16 * KiB, 'folders'],
    from: tls,
    diskDelayMs: 2,
    entrants: (work) => [getTree(work), rcloneFolder(work, 64, 32)],
    speed: 1.3,
  },
  'capped-store': {
    title: '1 GiB from a store that gives a connection 4 MiB/s',
    files: [1, GiB],
    from: cappedStore,
    entrants: (work) => [getObject(work), rcloneFile(work, 64, 's3')],
    speed: 0.8,
  },
  ceph: {
    title: '1 GiB from a nearby Ceph',
    files: [1, GiB],
    from: ceph,
    entrants: (work) => [getObject(work), curl(work)],
    speed: 0.85,
  },
  checked: {
    title: '5,000 files of 16 KiB with cookies, names and checksums',
    files: [5_000, 16 * KiB],
    from: telling,
    entrants(work) {
      const sums = work.site.checksums(work.folder);
      return [
        get(work, '--checksums', sums, '-i', work.site.list(work.folder, work.base)),
        followedBy(curlList(work, 50, []), 'sha256sum', `sha256sum --quiet -c ${sums}`),
      ];
    },
    speed: 0.8,
    runs: 7,
  },
  again: {
    title: 'A second run over 40,000 files',
    files: [40_000, 4 * KiB],
    from: http2,
    isSecondRun: true,
    entrants: (work) => [blockhaulList(work), rcloneFolder(work, 16, 16)],
    speed: 0.9,
  },
  http: {
    title: '2 GiB over HTTP',
    files: [1, 2 * GiB],
    from: plain,
    entrants: largeFile,
    speed: 1.2,
    figures: peak(150),
  },
  https: { title: '2 GiB over HTTPS', files: [1, 2 * GiB], from: tls, entrants: largeFile, speed: 0.95 },
  sha256: {
    title: '2 GiB with a SHA-256 check',
    files: [1, 2 * GiB],
    from: plain,
    entrants(work) {
      // OpenSSL uses the processor's instructions for SHA-256, which sha256sum may not.
      const hex = runStep(['openssl', 'sha256', '-r', firstPath(work)]).slice(0, 64);
      return [
        get(work, '--checksum', `sha256=${hex}`, firstUrl(work)),
        followedBy(rcloneFile(work, 4), 'openssl', `openssl sha256 ${FIRST_FILE} | grep -q ${hex}`),
      ];
    },
    speed: 1.4,
  },
  pipe: {
    title: '2 GiB to a pipe',
    files: [1, 2 * GiB],
    from: plain,
    entrants: (work) => [get(work, '-o', '-', firstUrl(work)), curl(work, '-')].map((each) => piped(work, each)),
    speed: 0.95,
    figures: peak(195),
  },
  'library-medium': {
    title: '600 files of 3 MiB through the library',
    files: [600, 3 * MiB],
    from: tls,
    entrants: (work) => [library(work)],
    figures: callerShare(30),
  },
  'library-small': {
    title: '40,000 files of 20 KiB through the library',
    files: [40_000, 20 * KiB],
    from: tls,
    entrants: (work) => [library(work)],
    figures: callerShare(40),
  },
  'library-slow-disk': {
    title: '2,000 files to the slow disk through the library',
    files: [2_000, 16 * KiB, 'folders'],
    from: tls,
    diskDelayMs: 2,
    entrants: (work) => [library(work, 'blocks')],
    figures: printed('longestBlockMs', "the longest block of the caller's event loop", ' ms'),
  },
  start: {
    title: 'One file of 16 KiB',
    files: [1, 16 * KiB],
    from: plain,
    entrants: (work) => [
      get(work, firstUrl(work)),
      { name: 'an empty Node process', command: [process.execPath, '/dev/null'], verify: () => {} },
    ],
    figures: (standings) => [
      {
        what: 'time over an empty Node process',
        value: 1000 * (secondsOf(standings) - standings[1]!.seconds),
        unit: ' ms',
        atMost: 80,
      },
      ...(standings.some(({ name }) => name === OTHER_BUILD) ? [speedAgainst(standings, OTHER_BUILD, 1)] : []),
    ],
    runs: 31,
  },
};
