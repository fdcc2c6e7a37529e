import type { Scenario } from '../support/scenario.js';
import { capped, cappedConnections, cappedPipe, faulty, limitRate } from './capped.js';
import { farFiles, manyHosts } from './far-and-wide.js';
import { fleet } from './fleet.js';
import { hotFunctions } from './hot-functions.js';
import { checksum, connections, embedded, http, https, pipe, threads } from './large-file.js';
import { peerCrowd, peerFolder, peerLarge, peerMemory, peerSecondRun, peerSmallFiles } from './peers.js';
import { s3Large, s3Listing, s3Small } from './s3.js';
import {
  listOptions,
  mediumFiles,
  millionLines,
  oneSmallFile,
  secondRun,
  sizeSweep,
  smallFiles,
  verifiedFiles,
} from './small-files.js';

export const SCENARIOS: Readonly<Record<string, Scenario>> = {
  http,
  https,
  checksum,
  'small-files': smallFiles,
  'peer-large': peerLarge,
  capped,
  faulty,
  pipe,
  'capped-pipe': cappedPipe,
  'far-files': farFiles,
  'many-hosts': manyHosts,
  'limit-rate': limitRate,
  embedded,
  'one-small-file': oneSmallFile,
  'verified-files': verifiedFiles,
  'list-options': listOptions,
  'second-run': secondRun,
  'medium-files': mediumFiles,
  'size-sweep': sizeSweep,
  'peer-memory': peerMemory,
  'peer-folder': peerFolder,
  'peer-small-files': peerSmallFiles,
  'peer-second-run': peerSecondRun,
  's3-large': s3Large,
  's3-small': s3Small,
  's3-listing': s3Listing,
  'peer-crowd': peerCrowd,
  fleet,
  'hot-functions': hotFunctions,
  threads,
  connections,
  'capped-connections': cappedConnections,
  'million-lines': millionLines,
};
