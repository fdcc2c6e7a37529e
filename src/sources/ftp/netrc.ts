import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { readTextFile } from '../../common/text-file.js';
import { parseNetrc, type NetrcEntry } from '../web/netrc.js';

/** The entries of the file that was named, or else of the usual one, which need not be there. */
export function readNetrc(named: string | false | undefined): NetrcEntry[] {
  if (named !== undefined) return named ? parseNetrc(readTextFile(named)) : [];
  const usual = process.env.NETRC || path.join(os.homedir(), '.netrc');
  try {
    fs.accessSync(usual, fs.constants.R_OK);
  } catch {
    return [];
  }
  return readNetrc(usual);
}
