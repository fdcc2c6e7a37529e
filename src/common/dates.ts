/** The two latest answers: responses have one Date for a second on end, and each Last-Modified is read twice. */
let newer = { text: '', time: undefined as number | undefined };
let older = newer;

/** The time in an HTTP date of any of the three forms (RFC 9110, 5.6.7). */
export function parseDate(text: string | undefined): number | undefined {
  if (!text) return undefined;
  if (text === newer.text) return newer.time;
  const before = newer;
  newer = text === older.text ? older : { text, time: read(text) };
  older = before;
  return newer.time;
}

function read(text: string): number | undefined {
  if (!/\d:\d\d:\d\d/.test(text)) return undefined;
  // The asctime form names no zone, and means GMT.
  const time = Date.parse(/(GMT|UTC|Z|\s[+-]\d{4})$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
