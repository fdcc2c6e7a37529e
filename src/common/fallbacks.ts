const noted = new Set<string>();
const untold: string[] = [];

/** Records that the process has to do without threads or a native module. A message counts once. */
export function noteFallback(message: string): void {
  if (noted.has(message)) return;
  noted.add(message);
  untold.push(message);
}

/** The messages that have not been taken yet, for a transfer to emit as warnings. */
export function takeFallbacks(): string[] {
  return untold.splice(0);
}

/** The oldest of those. */
export function takeFallback(): string | undefined {
  return untold.shift();
}
