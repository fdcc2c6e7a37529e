import { runStep } from './processes.js';

export function sameFile(expected: string, found: string): void {
  runStep(['cmp', expected, found]);
}

/** The same names and bytes at every depth, apart from the records that Blockhaul keeps of a folder. */
export function sameFolder(expected: string, found: string): void {
  runStep(['diff', '-rq', '--exclude=.blockhaul*', expected, found]);
}
