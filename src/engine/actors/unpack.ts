import type { DiskTask, DraftDisk } from '../../store/drafts/draft-disk.js';
import { Draft, type Publication } from '../../store/drafts/draft.js';
import type { BundlePart } from './orders.js';

class PartTask implements DiskTask<Publication> {
  readonly folder: string;
  readonly flushes: boolean;
  readonly onDone: (publication: Publication) => void;
  readonly #part: BundlePart;
  readonly #body: Uint8Array;
  readonly #disk: DraftDisk;

  constructor(part: BundlePart, body: Uint8Array, disk: DraftDisk, onDone: (publication: Publication) => void) {
    this.folder = part.folder;
    this.flushes = part.fsync;
    this.onDone = onDone;
    this.#part = part;
    this.#body = body;
    this.#disk = disk;
  }

  async run(): Promise<Publication> {
    const part = this.#part;
    const draft = new Draft(part, this.#disk);
    draft.write(this.#body.subarray(part.start, part.start + part.length), part.length);
    const publication = await draft.publish(part);
    if (publication === 'taken') await draft.discard();
    return publication;
  }
}

/** Gives each part of a body a draft of its own, and publishes that. The body is in use until `onEnd`. */
export function unpack(
  body: Uint8Array,
  parts: readonly BundlePart[],
  disk: DraftDisk,
  onEnd: (publications: Publication[]) => void,
): void {
  const publications: Publication[] = [];
  let left = parts.length;
  parts.forEach((part, index) => {
    const onDone = (publication: Publication): void => {
      publications[index] = publication;
      if (--left === 0) onEnd(publications);
    };
    disk.add(new PartTask(part, body, disk, onDone));
  });
}
