import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { runStep } from './processes.js';

const SOURCE = fileURLToPath(new URL('../../../bench/programs/slow-disk.c', import.meta.url));

export interface SlowDisk {
  /** Where the files really lie, so that checking and deleting them is quick. */
  scratch: string;
  /** The slow way to a folder below `scratch`. */
  reach: (dir: string) => string;
  unmount: () => void;
}

/** Mounts a FUSE folder in which each change takes `delayMs`. */
export function mountSlowDisk(parent: string, delayMs: number): SlowDisk {
  const dir = fs.mkdtempSync(path.join(parent, 'slow-disk-'));
  const [server, scratch, mount] = [`${dir}/server`, `${dir}/files`, `${dir}/mount`];
  for (const folder of [scratch, mount]) fs.mkdirSync(folder);
  runStep(['sh', '-c', 'cc -O2 -o "$0" "$1" $(pkg-config --cflags --libs fuse3)', server, SOURCE]);
  runStep([server, scratch, mount, `${1000 * delayMs}`]);
  const unmount = (): void => {
    process.off('exit', unmount);
    runStep(['fusermount3', '-uz', mount]);
  };
  // Before the listener that deletes `parent`.
  process.prependListener('exit', unmount);
  return { scratch, reach: (inner) => path.join(mount, path.relative(scratch, inner)), unmount };
}
