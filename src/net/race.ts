/** RFC 8305, section 5. */
const ATTEMPT_DELAY_MS = 250;

/**
 * Starts one attempt after another, the next as soon as one fails or is slow, and lets them all run until one succeeds.
 * The others are then aborted, and `discard` gets any that succeeds all the same. It rejects with the first one's error.
 */
export function raceAttempts<T>(
  attempts: readonly ((signal: AbortSignal) => Promise<T>)[],
  signal: AbortSignal,
  discard: (loser: T) => void,
): Promise<T> {
  if (attempts.length === 1) return attempts[0]!(signal);
  return new Promise((resolve, reject) => {
    const running: AbortController[] = [];
    const errors: unknown[] = [];
    let [failed, isOver] = [0, false];
    let timer: NodeJS.Timeout | undefined;
    const end = (winner?: AbortController): void => {
      isOver = true;
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
      for (const attempt of running) if (attempt !== winner) attempt.abort();
    };
    const onAbort = (): void => (end(), reject(signal.reason));
    const startNext = (): void => {
      clearTimeout(timer);
      const index = running.length;
      if (isOver || index === attempts.length) return;
      const own = new AbortController();
      running.push(own);
      timer = setTimeout(startNext, ATTEMPT_DELAY_MS);
      attempts[index]!(own.signal).then(
        (result) => (isOver ? discard(result) : (end(own), resolve(result))),
        (error: unknown) => {
          errors[index] = error;
          if (++failed < attempts.length) return startNext();
          end();
          reject(errors[0]);
        },
      );
    };
    if (signal.aborted) return onAbort();
    signal.addEventListener('abort', onAbort);
    startNext();
  });
}
