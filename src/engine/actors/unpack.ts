import { crc32 } from '../../common/crc.js';
import type { DiskTask, DraftDisk } from '../../store/drafts/draft-disk.js';
import { Draft, type Publication } from '../../store/drafts/draft.js';
import type { BundlePart, UnpackOrder } from './orders.js';

class PartTask implements DiskTask<Publication> {
  readonly folder: string;
  readonly flushes: boolean;
  readonly #part: BundlePart;
  readonly #draft: Draft;
  readonly #onEnd: (publication: Publication) => void;

  constructor(part: BundlePart, draft: Draft, fsync: boolean, onEnd: (publication: Publication) => void) {
    this.folder = part.folder;
    this.flushes = fsync;
    this.#part = part;
    this.#draft = draft;
    this.#onEnd = onEnd;
  }

  run(): Promise<Publication> {
    const { file, modifiedMs, mode } = this.#part;
    const fsync = this.flushes;
    return this.#draft.publish({
      file,
      fsync,
      overwrite: false,
      modifiedMs,
      mode,
      note: undefined,
      crc32: undefined,
      checksum: undefined,
    });
  }

  onDone(publication: Publication): void {
    if (publication !== 'taken') this.#onEnd(publication);
    else void this.#draft.discard().then(() => this.#onEnd(publication));
  }
}

/** Gives each part of a body a draft of its own, and publishes that. The body is in use until `onEnd`. */
export function unpack(
  body: Uint8Array,
  { crc32: statedCrc, fsync, parts }: UnpackOrder,
  disk: DraftDisk,
  onEnd: (publications: Publication[]) => void,
): void {
  if (crc32(body) !== statedCrc) return onEnd(parts.map(() => 'other-crc'));
  const publications: Publication[] = [];
  let [start, left] = [0, parts.length];
  parts.forEach((part, index) => {
    const onDone = (publication: Publication): void => {
      publications[index] = publication;
      if (--left === 0) onEnd(publications);
    };
    const draft = new Draft(part, disk);
    draft.borrow(body.subarray(start, (start += part.length)));
    disk.add(new PartTask(part, draft, fsync, onDone));
  });
}
