import fs from 'node:fs';
import { BlockhaulError } from '../../common/errors.js';
import { fromNative, isPlainPath, toNative } from '../../common/paths.js';
import type { ListedEntry } from '../../engine/source.js';
import type { BatchOptions } from '../options.js';
import { inTheWay, tryToDate } from './local-files.js';

export type LinkEntry = Extract<ListedEntry, { kind: 'link' }>;

interface LinkPlace {
  file: string;
  found: fs.Stats | undefined;
  /** Gives the alias under which to make it. Throws unless what was found may go. */
  replace(): string;
}

/** Returns where the link is. Call it once all files are in. */
export function makeLink(
  { target, modifiedMs }: LinkEntry,
  place: LinkPlace,
  options: BatchOptions,
): { file: string; skipped: boolean } {
  const { overwrite, skipExisting, dryRun } = options;
  const { found } = place;
  const isSame = found?.isSymbolicLink() && fromNative(fs.readlinkSync(toNative(place.file), 'buffer')) === target;
  if (isSame && overwrite && !dryRun) tryToDate(place.file, modifiedMs);
  if (isSame || (found && skipExisting)) return { file: place.file, skipped: true };
  if (found && !found.isDirectory() && !overwrite) throw inTheWay(place.file, `is not a link to ${target}`, true);
  const file = found ? place.replace() : place.file;
  if (!dryRun) fs.symlinkSync(toNative(target), toNative(file));
  if (!dryRun) tryToDate(file, modifiedMs);
  return { file, skipped: false };
}

/**
 * A link may climb `levels` folders, and only at its start. A later `..` could climb out of wherever another
 * link has led, which no look at the text would show.
 */
export function staysInside(target: string, levels: number): boolean {
  if (target === '' || target.startsWith('/')) return false;
  const steps = target.split('/').filter((step) => step !== '' && step !== '.');
  const climbs = steps.lastIndexOf('..') + 1;
  return (
    climbs <= levels &&
    steps.slice(0, climbs).every((step) => step === '..') &&
    isPlainPath(steps.slice(climbs).join('/'))
  );
}

/** The one error of all the links of a listing that may lead out of it. They fail in every run, so it stops no deletion. */
export class LinksLeftOut extends BlockhaulError {
  constructor(links: readonly { path: string; target: string }[], wereFollowed: boolean) {
    const { path: first, target } = links[0]!;
    const others = links.length > 1 ? `, and ${links.length - 1} more like it` : '';
    const follow = wereFollowed ? '' : ', or --links follow for what they point to within the share';
    super(
      'REFUSED',
      `The link ${first} was left out${others}: ${target} may lead out of the folder. Use --links keep to keep such links${follow}.`,
    );
  }
}
