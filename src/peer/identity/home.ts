import { randomUUID } from 'node:crypto';
import fs from 'node:fs/promises';
import path from 'node:path';
import { type BlockhaulError, fileError, invalidInput, systemCode } from '../../common/errors.js';
import { HAS_PERMISSION_MODEL } from '../../common/runtime.js';

export async function readIfPresent(file: string): Promise<Buffer | undefined> {
  try {
    return await fs.readFile(file);
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw fileError(error, file);
  }
}

/** Writes a file for its owner alone. `publish` gives it its name, so that no reader ever sees half of it. */
export async function writePrivately(
  file: string,
  text: string,
  publish: (draft: string, file: string) => Promise<void>,
): Promise<void> {
  const draft = `${file}.${randomUUID()}.blockhaul-tmp`;
  try {
    await fs.mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
    await fs.writeFile(draft, text, { flag: 'wx', mode: 0o600, flush: !HAS_PERMISSION_MODEL });
    await publish(draft, file);
  } catch (error) {
    throw fileError(error, file);
  } finally {
    await fs.unlink(draft).catch(() => {});
  }
}

export function newerFormat(file: string, found: number, known: number): BlockhaulError {
  return invalidInput(`${file} has format ${found}, and this release reads format ${known}. Upgrade Blockhaul.`);
}
