/** The time in an HTTP date of any of the three forms (RFC 9110, 5.6.7). */
export function parseDate(text: string | undefined): number | undefined {
  if (!text || !/\d:\d\d:\d\d/.test(text)) return undefined;
  // The asctime form names no zone, and means GMT.
  const time = Date.parse(text.endsWith('GMT') || /(GMT|UTC|Z|\s[+-]\d{4})$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(time) ? undefined : time;
}
