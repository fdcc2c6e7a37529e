import type { IncomingMessage } from 'node:http';
import * as v from 'valibot';
import { BlockhaulError, systemCode } from '../../common/errors.js';
import { networkError } from '../../net/network-error.js';
import { formatAddress } from '../identity/address.js';
import { parseJson } from '../wire/lines.js';
import { PROTOCOL_HEADER, peerFault } from '../wire/protocol.js';
import { codeForStatus } from '../wire/refusal.js';
import type { Remote } from './remote.js';

const ErrorBody = v.object({ error: v.string() });

const ADVICE: Readonly<Record<string, string>> = {
  ECONNREFUSED: ' Is "blockhaul serve" running there?',
  ECONNRESET: ' It may be at its cap of connections.',
  ENOTFOUND: ' Check its address with "blockhaul peer list".',
};

export function unreachable({ name, route }: Remote, thrown: unknown): BlockhaulError {
  const { code, message, retryable, cause } = networkError(thrown);
  const advice =
    code === 'UNTRUSTED'
      ? ' Compare the id that this node has for it with what "blockhaul id" prints there.'
      : (ADVICE[systemCode(cause) ?? ''] ?? '');
  const place = route.dial || name === formatAddress(route) ? name : `${name} at ${formatAddress(route)}`;
  return new BlockhaulError(code, `Cannot reach ${place}: ${message}.${advice}`, { retryable, cause });
}

export function connectionLost({ name }: Remote, thrown?: unknown): BlockhaulError {
  if (thrown instanceof BlockhaulError) return thrown;
  if (systemCode(thrown)?.startsWith('HPE_')) return peerFault(name, 'its answer is not HTTP');
  return new BlockhaulError('NETWORK', `The connection to ${name} broke.`, { cause: thrown });
}

/** Explains an answer other than the one that was hoped for. */
export function turnedDown(remote: Remote, subject: string, answer: IncomingMessage, body: string): BlockhaulError {
  const status = answer.statusCode ?? 0;
  const isAtTheGate = status === 403 && answer.headers[PROTOCOL_HEADER] === undefined;
  if (isAtTheGate) return new BlockhaulError('REFUSED', remote.whenForbidden, { status });
  const cause = parseJson(ErrorBody, body)?.error.slice(0, 500) ?? `it answered ${status}`;
  return new BlockhaulError(codeForStatus(status), `${subject}: ${cause.replace(/\.$/, '')}.`, { status });
}
