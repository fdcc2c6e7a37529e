// Where Bun, Deno and Node's permission model differ from plain Node. Some of these cannot be found by trying, which
// would end the process or write to the wrong file.
const { bun, deno } = process.versions;

export const IS_NODE: boolean = bun === undefined && deno === undefined;

/** Under it, no file's mode or time can be set, nor its data flushed, through a descriptor. */
export const HAS_PERMISSION_MODEL: boolean = 'permission' in process && process.permission !== undefined;

export const MAY_READ_PROC: boolean = process.platform === 'linux' && deno === undefined && !HAS_PERMISSION_MODEL;

/** Why threads cannot write to a file that another thread opened. */
export const NO_SHARED_DESCRIPTORS: string | undefined = deno && 'Deno does not share open files among threads';

/** Why a native module that calls libuv cannot be used. Bun 1.5 is the earliest that is known to have the calls. */
export const NO_LIBUV: string | undefined =
  (deno && 'Deno cannot run their native module') ||
  (bun && bun.localeCompare('1.5', 'en', { numeric: true }) < 0 ? 'their native module needs Bun 1.5' : undefined);

/** The milliseconds that a thread has spent at work rather than waiting; always 0 where that is not measured. */
export function activeMsOf(thread: { performance: Pick<typeof performance, 'eventLoopUtilization'> }): number {
  return IS_NODE ? thread.performance.eventLoopUtilization().active : 0;
}
