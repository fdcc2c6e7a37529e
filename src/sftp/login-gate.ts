// When another `ssh` may start. All threads share one gate for each account.
import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { KiB } from '../common/units.js';

/** sshd drops logins at random once ten are under way. */
const MOST_LOGINS = 8;
/** The cell that counts the KiB that all sessions have asked for. Those before it hold the second at which a login began. */
const READ = MOST_LOGINS;
/** A place is free again after this long, in case the thread that took it has died. */
const LONGEST_LOGIN_S = 30;
const LOOK_EVERY_MS = { forPlace: 20, atLoad: 100 };
/** The kernel counts in ticks of 10 ms, so the load is a mean over up to this many looks. */
const LOOKS_KEPT = 10;
/** A session starts slowly, and a disk may stall it for a moment. */
const LOOKS_FOR_RATE = 4;
/** KiB a millisecond. Below this, the load of the machine is not that of these sessions. */
const BUSY_RATE = 50;
const CORES_FOR_A_SESSION = 0.8;

interface Look {
  atMs: number;
  readKiB: number;
  idleMs: number;
}

export const newGate = (): Uint32Array => new Uint32Array(new SharedArrayBuffer(4 * (READ + 1)));

export function noteRead(gate: Uint32Array, bytes: number): void {
  Atomics.add(gate, READ, Math.round(bytes / KiB));
}

/**
 * Whether the sessions at work use up the cores, by looks at even times. The engine cannot see that, since `ssh` does
 * the decrypting. Another session would then cost a login, and make all of them slower.
 */
export function isMachineFull(looks: readonly Look[]): boolean {
  const [first, recent, last] = [looks[0]!, looks.at(-1 - LOOKS_FOR_RATE), looks.at(-1)!];
  const isRateHigh = !recent || ((last.readKiB - recent.readKiB) >>> 0) / (last.atMs - recent.atMs) > BUSY_RATE;
  return isRateHigh && (last.idleMs - first.idleMs) / (last.atMs - first.atMs) < CORES_FOR_A_SESSION;
}

function look(gate: Uint32Array): Look {
  // Where the system tells nothing, this is NaN, and the machine never full.
  const cores = os.cpus();
  const idleMs = cores.reduce((sum, { times }) => sum + times.idle, cores.length > 0 ? 0 : NaN);
  return { atMs: performance.now(), readKiB: Atomics.load(gate, READ), idleMs };
}

async function untilCoreIsFree(gate: Uint32Array, signal: AbortSignal): Promise<void> {
  const looks = [look(gate)];
  do {
    await sleep(LOOK_EVERY_MS.atLoad, undefined, { signal });
    if (looks.push(look(gate)) > LOOKS_KEPT) looks.shift();
  } while (isMachineFull(looks));
}

/** Waits until another session can gain, and few enough logins are under way. It gives the means to end the turn. */
export async function turnToLogIn(gate: Uint32Array, signal: AbortSignal): Promise<() => void> {
  if (Atomics.load(gate, READ) > 0) await untilCoreIsFree(gate, signal);
  for (; ; await sleep(LOOK_EVERY_MS.forPlace, undefined, { signal })) {
    const now = Math.floor(Date.now() / 1000);
    for (const [place, since] of gate.subarray(0, MOST_LOGINS).entries()) {
      if (Math.abs(now - since) > LONGEST_LOGIN_S && Atomics.compareExchange(gate, place, since, now) === since)
        return () => void Atomics.compareExchange(gate, place, now, 0);
    }
  }
}
