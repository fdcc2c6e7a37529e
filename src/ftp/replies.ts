import { factsIn, timeIn } from './facts.js';
import type { FtpReply } from './refusal.js';

/** The port in a reply to EPSV (RFC 2428) or PASV. The address in the latter is never used: it could be anyone's. */
export function passivePort({ code, message }: FtpReply): number | undefined {
  const [, high, low] = /(?:\d{1,3}, ?){4}(\d{1,3}), ?(\d{1,3})/.exec(message) ?? [];
  const port = code === 227 ? Number(high) * 256 + Number(low) : Number(/\((.)\1\1(\d{1,5})\1\)/.exec(message)?.[2]);
  return port > 0 && port < 65_536 ? port : undefined;
}

/** The time in a reply to MDTM or MLST. */
export function modifiedMsIn({ code, message }: FtpReply): number | undefined {
  if (code === 213) return timeIn(message.slice(4));
  const line = code === 250 ? message.split('\n').find((each) => /^\s*[\w.-]+=/.test(each)) : undefined;
  return timeIn(factsIn(line?.trimStart() ?? '')?.facts.get('modify'));
}

export function sizeIn({ code, message }: FtpReply): number | undefined {
  const digits = code === 213 ? /^213 +(\d{1,15})(?!\d)/.exec(message)?.[1] : undefined;
  return digits === undefined ? undefined : Number(digits);
}
