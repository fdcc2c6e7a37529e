// The names of drafts. No download can have one: see `safeName`.

/** The folder with the lock of each run, inside the folder that the run saves in. */
export const RUNS_FOLDER = '.blockhaul-tmp';
const SUFFIX = '.blockhaul-tmp';
const OWNED = /^\.([\da-z]{12})-\d+-\d+\.blockhaul-tmp$/;

export function newRunId(): string {
  const half = (): string =>
    Math.floor(Math.random() * 36 ** 6)
      .toString(36)
      .padStart(6, '0');
  return half() + half();
}

export function draftName(run: string, thread: number, serial: number): string {
  return `.${run}-${thread}-${serial}${SUFFIX}`;
}

/** A folder beside the files that it holds the drafts of. It has the name of a draft, and goes as one does. */
export function stageName(run: string): string {
  return draftName(run, 0, 0);
}

export function ownerOf(name: string): string | undefined {
  return name.endsWith(SUFFIX) ? OWNED.exec(name)?.[1] : undefined;
}

/** `NAME.blockhaul-tmp`, as versions wrote it whose drafts had no owner. */
export function isOwnerless(name: string): boolean {
  return name.endsWith(SUFFIX) && name !== RUNS_FOLDER && !OWNED.test(name);
}
