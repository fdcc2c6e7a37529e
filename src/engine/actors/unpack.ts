import { crc32 } from '../../common/crc.js';
import type { DiskTask, DraftDisk } from '../../store/drafts/draft-disk.js';
import { Draft, type Publication } from '../../store/drafts/draft.js';
import type { BundlePart, UnpackOrder } from './orders.js';

class PartTask implements DiskTask<Publication> {
  readonly folder: string;
  readonly flushes: boolean;
  readonly onDone: (publication: Publication) => void;
  readonly #part: BundlePart;
  readonly #bytes: Uint8Array;
  readonly #disk: DraftDisk;

  constructor(part: BundlePart, bytes: Uint8Array, fsync: boolean, disk: DraftDisk, onDone: PartTask['onDone']) {
    this.folder = part.folder;
    this.flushes = fsync;
    this.onDone = onDone;
    this.#part = part;
    this.#bytes = bytes;
    this.#disk = disk;
  }

  async run(): Promise<Publication> {
    const { file, modifiedMs, mode, length } = this.#part;
    const draft = new Draft(this.#part, this.#disk);
    draft.write(this.#bytes, length);
    const fsync = this.flushes;
    const order = { file, fsync, overwrite: false, modifiedMs, mode, crc32: undefined, checksum: undefined };
    const publication = await draft.publish(order);
    if (publication === 'taken') await draft.discard();
    return publication;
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
    disk.add(new PartTask(part, body.subarray(start, (start += part.length)), fsync, disk, onDone));
  });
}
