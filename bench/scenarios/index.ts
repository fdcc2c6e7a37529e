import type { Scenario } from '../support/scenario.js';
import { WORKLOADS } from '../workloads/table.js';
import { scenarioOf } from '../workloads/workload.js';
import { capped, cappedConnections, cappedPipe, faulty, limitRate } from './capped.js';
import { fleet } from './fleet.js';
import { connections, embedded, threads } from './large-file.js';
import { manyHosts } from './many-hosts.js';
import { million } from './million.js';
import { peerCrowd, peerFolder, peerLarge, peerMemory, peerSecondRun, peerSmallFiles } from './peers.js';
import { s3Listing, s3Small } from './s3.js';
import { sftpFar, sftpFolder, sftpNear } from './sftp.js';
import { listOptions, sizeSweep } from './small-files.js';

/** What runs when nothing is named. */
export const USUAL: Readonly<Record<string, Scenario>> = {
  ...Object.fromEntries(Object.entries(WORKLOADS).map(([name, workload]) => [name, scenarioOf(workload)])),
  'peer-small-files': peerSmallFiles,
  million,
};

export const SCENARIOS: Readonly<Record<string, Scenario>> = {
  ...USUAL,
  capped,
  faulty,
  'capped-pipe': cappedPipe,
  'many-hosts': manyHosts,
  'limit-rate': limitRate,
  embedded,
  'list-options': listOptions,
  'size-sweep': sizeSweep,
  'peer-large': peerLarge,
  'peer-memory': peerMemory,
  'peer-folder': peerFolder,
  'peer-second-run': peerSecondRun,
  'peer-crowd': peerCrowd,
  's3-small': s3Small,
  's3-listing': s3Listing,
  sftp: sftpNear,
  'sftp-far': sftpFar,
  'sftp-folder': sftpFolder,
  fleet,
  // Loaded late, since it alone reaches into the engine.
  'hot-functions': async (bench) => (await import('./hot-functions.js')).hotFunctions(bench),
  threads,
  connections,
  'capped-connections': cappedConnections,
};
