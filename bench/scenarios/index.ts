import type { Scenario } from '../support/scenario.js';
import { capped, cappedConnections, faulty, limitRate, pipe } from './capped.js';
import { fleet } from './fleet.js';
import { hotFunctions } from './hot-functions.js';
import { checksum, connections, embedded, http, https, threads } from './large-file.js';
import { peerCrowd, peerFolder, peerLarge, peerMemory } from './peers.js';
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
  'peer-crowd': peerCrowd,
  fleet,
  'hot-functions': hotFunctions,
  threads,
  connections,
  'capped-connections': cappedConnections,
  'million-lines': millionLines,
};
