// The static and dynamic tables of RFC 7541, which share one range of indices.

/** The characters of both stand for bytes. */
export interface HeaderField {
  readonly name: string;
  readonly value: string;
}

export const DEFAULT_TABLE_BYTES = 4_096;
const MOST_EVICTED = 128;
export const STATIC_ENTRIES = 61;
const STATIC_TABLE = `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https
:status=200|:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset
accept-encoding=gzip, deflate|accept-language|accept-ranges|accept|access-control-allow-origin|age|allow|authorization
cache-control|content-disposition|content-encoding|content-language|content-length|content-location|content-range
content-type|cookie|date|etag|expect|expires|from|host|if-match|if-modified-since|if-none-match|if-range
if-unmodified-since|last-modified|link|location|max-forwards|proxy-authenticate|proxy-authorization|range|referer
refresh|retry-after|server|set-cookie|strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`;

let staticFields: HeaderField[] | undefined;

function parseStaticTable(): HeaderField[] {
  return STATIC_TABLE.split(/[|\n]/).map((entry) => {
    const [name, value = ''] = entry.split('=');
    return { name: name!, value };
  });
}

export const sizeOf = ({ name, value }: HeaderField): number => name.length + value.length + 32;

export class HeaderTable {
  readonly #static = (staticFields ??= parseStaticTable());
  /** The oldest comes first. Those before `#evicted` have left the table, and are removed many at a time. */
  #dynamic: HeaderField[] = [];
  #evicted = 0;
  capacity = DEFAULT_TABLE_BYTES;
  size = 0;

  at(index: number): HeaderField | undefined {
    if (index <= STATIC_ENTRIES) return this.#static[index - 1];
    const at = this.#dynamic.length + STATIC_ENTRIES - index;
    return at < this.#evicted ? undefined : this.#dynamic[at];
  }

  /** 0 if the dynamic table lacks the field. */
  indexOf({ name, value }: HeaderField): number {
    const at = this.#dynamic.findLastIndex((field) => field.name === name && field.value === value);
    return at < this.#evicted ? 0 : this.#dynamic.length + STATIC_ENTRIES - at;
  }

  /** 0 if the static table lacks the name. */
  indexOfName(name: string): number {
    return this.#static.findIndex((field) => field.name === name) + 1;
  }

  /** A field that is larger than the table empties it. */
  add(field: HeaderField): void {
    this.#dynamic.push(field);
    this.size += sizeOf(field);
    if (this.size > this.capacity) this.resize(this.capacity);
  }

  resize(capacity: number): void {
    this.capacity = capacity;
    while (this.size > capacity) this.size -= sizeOf(this.#dynamic[this.#evicted++]!);
    if (this.#evicted < MOST_EVICTED) return;
    this.#dynamic = this.#dynamic.slice(this.#evicted);
    this.#evicted = 0;
  }
}
