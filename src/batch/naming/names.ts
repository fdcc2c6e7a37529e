import { maskUrl, printable } from '../../common/text.js';
import type { ParsedUrl } from '../../common/url.js';
import type { DownloadJob } from '../../lists/job.js';

/** A job with its place in the batch's folder. */
export interface Placement {
  job: DownloadJob;
  parsed?: ParsedUrl;
  /** Jobs with the same one share a lane. */
  host: string;
  /** The folder, with a `/` at its end, and the name that were asked for. */
  folder: string;
  name: string;
  /** The relative path that was given. */
  path: string;
  /** False while the source may still offer another name. */
  isSettled: boolean;
  checksum: string | undefined;
}

/** Gives the jobs of a batch their paths. */
export interface Names<Placed extends Placement = Placement> {
  /** The user chose the paths, so they may lead anywhere, also through links. */
  readonly isTrusted?: boolean;
  /** `listedName` is from a source that can list. Undefined for a job that repeats an earlier one. */
  place(job: DownloadJob, listedName?: string): Placed | undefined;
  /** Moves a placement to the name that its source offers. */
  settle(placement: Placed, offered: string): void | Promise<void>;
  /** Whether a job has this relative path: one of this URL, or another. */
  holderOf?(path: string, url: string): 'same' | 'other' | undefined;
  noteFailure?(placement: Placed): void;
}

/** For one URL that the user gave: its `out`, or its source's name, as it is. */
export const GIVEN_NAMES: Names = {
  isTrusted: true,
  place(job, listedName) {
    const name = job.out ?? listedName;
    return {
      job,
      host: '',
      folder: '',
      name: name ?? '',
      path: name ?? '',
      isSettled: name !== undefined,
      checksum: job.checksum,
    };
  },
  settle: (placement, offered) => void (placement.path = placement.name = offered),
};

export function renameWarning({
  job,
  folder,
  name,
  path,
}: Pick<Placement, 'job' | 'folder' | 'name' | 'path'>): string | undefined {
  if (path === folder + name) return undefined;
  return printable(`${maskUrl(job.url)} is saved as ${path}, since ${folder + name} belongs to another URL.`);
}
