import { requireInstalled } from '../common/installed.js';
import { NO_LIBUV } from '../common/runtime.js';

type Bytes = [buffer: ArrayBufferLike, offset: number, length: number];

/** The calls of fs-native-extensions that Node lacks. */
export interface NativeCalls {
  /** Throws EAGAIN if the file is locked. */
  tryLock(fd: number, offset: number, length: number, isExclusive: boolean): void;
  getAttrSync(fd: number, name: string): ArrayBuffer | null;
  setAttrSync(fd: number, name: string, ...value: Bytes): void;
  setAttr(fd: number, name: string, ...rest: [...Bytes, request: object, onEnd: (error: unknown) => void]): unknown;
}

let loaded: NativeCalls | undefined;

/** The package's own loader takes 20 ms to find this file. */
export function loadNativeCalls(): NativeCalls {
  if (NO_LIBUV) throw new Error(NO_LIBUV);
  const build = `prebuilds/${process.platform}-${process.arch}/fs-native-extensions.node`;
  return (loaded ??= requireInstalled<NativeCalls>(`fs-native-extensions/${build}`));
}
