import { descriptorLimit } from '../../common/descriptor-limit.js';

/** For Node itself, its threads, and the files of pushes. */
const RESERVED = 40;
const LEAST_HANDSHAKES = 16;

/** Shares out the descriptors. A connection that is served needs a second one for its file. */
export function connectionBudget(wanted: number): { connections: number; handshakes: number } {
  const quarter = Math.max(2, Math.floor((descriptorLimit() - RESERVED) / 4));
  return {
    connections: Math.min(wanted, quarter),
    handshakes: Math.min(Math.max(wanted, LEAST_HANDSHAKES), quarter),
  };
}
