const POLYNOMIAL = 0x82f63b78;
/** Eight tables, for eight bytes a step. */
let tables: Int32Array | undefined;

function makeTables(): Int32Array {
  const table = new Int32Array(8 * 256);
  for (let byte = 0; byte < 256; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ POLYNOMIAL : crc >>> 1;
    table[byte] = crc;
  }
  for (let at = 256; at < table.length; at++) table[at] = (table[at - 256]! >>> 8) ^ table[table[at - 256]! & 255]!;
  return table;
}

/** CRC-32C, the only digest of a composite object in Google Cloud Storage. Node has none, and addons may be absent. */
export class Crc32c {
  #crc = -1;

  update(bytes: Uint8Array): this {
    const t = (tables ??= makeTables());
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let [crc, at] = [this.#crc, 0];
    for (; at + 8 <= bytes.length; at += 8) {
      const low = crc ^ words.getInt32(at, true);
      const high = words.getInt32(at + 4, true);
      crc =
        t[1792 + (low & 255)]! ^
        t[1536 + ((low >>> 8) & 255)]! ^
        t[1280 + ((low >>> 16) & 255)]! ^
        t[1024 + (low >>> 24)]!;
      crc ^=
        t[768 + (high & 255)]! ^ t[512 + ((high >>> 8) & 255)]! ^ t[256 + ((high >>> 16) & 255)]! ^ t[high >>> 24]!;
    }
    for (; at < bytes.length; at++) crc = (crc >>> 8) ^ t[(crc ^ bytes[at]!) & 255]!;
    this.#crc = crc;
    return this;
  }

  copy(): Crc32c {
    const copy = new Crc32c();
    copy.#crc = this.#crc;
    return copy;
  }

  digest(): string {
    return (~this.#crc >>> 0).toString(16).padStart(8, '0');
  }
}
