import type { Redis } from 'ioredis';

const TICK_MS = 1000;
/** Short enough to reconnect before a job's lock runs out. A copy may be blocking, which lasts up to 10 s. */
const SILENT_TICKS = { main: 4, copy: 12 };

/**
 * Drops a connection that owes an answer and stays silent, as after a failover or a lost NAT entry, so that ioredis
 * dials again. Its own `socketTimeout` is one value for the copies too, and its timer outlives the connection.
 */
export function watchForSilence(main: Redis, closed: AbortSignal): void {
  const watched = [{ client: main, limit: SILENT_TICKS.main, bytes: 0, ticks: 0 }];
  const duplicate = main.duplicate.bind(main);
  main.duplicate = ((options) => {
    // BullMQ would dial a lazy copy itself, and take a break in that first handshake for final.
    const client = duplicate({ ...options, lazyConnect: false });
    watched.push({ client: client as Redis, limit: SILENT_TICKS.copy, bytes: 0, ticks: 0 });
    return client;
  }) as Redis['duplicate'];
  const timer = setInterval(() => {
    for (const each of watched) {
      const { stream, commandQueue, status } = each.client;
      const isOwed = (status === 'ready' || status === 'connect') && commandQueue.length > 0;
      each.ticks = isOwed && stream.bytesRead === each.bytes ? each.ticks + 1 : 0;
      each.bytes = isOwed ? stream.bytesRead : -1;
      if (each.ticks >= (status === 'ready' ? each.limit : SILENT_TICKS.main)) stream.destroy();
    }
  }, TICK_MS).unref();
  closed.addEventListener('abort', () => clearInterval(timer));
}
