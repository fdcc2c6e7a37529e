// The facts of MLSD and MLST, and the times of these and MDTM (RFC 3659).

/** The facts by their names in lower case, and the name after them. Undefined for a line of another format. */
export function factsIn(line: string): { facts: Map<string, string>; name: string } | undefined {
  if (!/^(?: |[\w.-]+=)/.test(line)) return undefined;
  // Some servers have a space in a value, and others no semicolon after the last fact.
  const end = /^(?:(?!type=[cp]?(?:dir|file) )[\w.-]+=[^;]*;)*(?= )/i.exec(line)?.[0].length ?? line.indexOf(' ');
  if (end < 0) return undefined;
  const pairs = line
    .slice(0, end)
    .split(';')
    .map((fact) => [fact.split('=', 1)[0]!.toLowerCase(), fact.slice(fact.indexOf('=') + 1)] as const);
  return { facts: new Map(pairs), name: line.slice(end + 1) };
}

/** In whole seconds, as a fetched file gets them. */
export function timeIn(text: string = ''): number | undefined {
  const [, ...fields] = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?!\d)/.exec(text) ?? [];
  const time = Date.parse(`${fields.slice(0, 3).join('-')}T${fields.slice(3).join(':')}Z`);
  return Number.isNaN(time) ? undefined : time;
}
