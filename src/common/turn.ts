let due: (() => void)[] = [];

function runDue(): void {
  const actions = due;
  due = [];
  for (const action of actions) action();
}

/**
 * Runs an action once this turn of the event loop has read its sockets. Promises that are resolved together go through
 * each later step together, which keeps that step's code in the processor's caches.
 */
export function atEndOfTurn(action: () => void): void {
  if (due.push(action) === 1) setImmediate(runDue);
}
