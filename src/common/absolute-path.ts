// Node reads the command line and the working folder as UTF-8, and puts U+FFFD for other bytes. A path made from
// that names another folder, which only looks the same.
import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import path from 'node:path';
import { invalidInput } from './errors.js';

const LOST_BYTE = '\ufffd';
/** Linux's own name for the working folder. */
const WORKING_FOLDER = '/proc/self/cwd';

/** Throws if a name in a path that the user gave stands for one that is not UTF-8. */
export function checkSpelling(given: string): void {
  if (!given.includes(LOST_BYTE)) return;
  const names = given.split(path.sep);
  for (const [index, name] of names.entries()) {
    if (!name.includes(LOST_BYTE)) continue;
    const parent = [...names.slice(0, index), '.'].join(path.sep);
    const alike = fs.existsSync(parent) ? fs.readdirSync(parent, 'buffer').filter((each) => String(each) === name) : [];
    if (alike.length > 0 && alike.every((each) => isUtf8(each))) continue;
    throw invalidInput(`The path ${given} is not UTF-8. Change into that folder and write ".", or use a link to it.`);
  }
}

/** As `path.resolve`, for a folder that the user gave. */
export function absolutePath(given: string): string {
  checkSpelling(given);
  const resolved = path.resolve(given);
  if (path.isAbsolute(given) || !resolved.includes(LOST_BYTE) || isUtf8(fs.realpathSync.native('.', 'buffer'))) {
    return resolved;
  }
  const throughLink = path.join(WORKING_FOLDER, given);
  if (throughLink.startsWith(WORKING_FOLDER) && fs.existsSync(WORKING_FOLDER)) return throughLink;
  throw invalidInput(`The path of the working folder is not UTF-8, so ${given} cannot be reached. Use a link to it.`);
}
