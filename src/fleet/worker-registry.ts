// What workers tell each other through Redis. Times there are Redis's own, so the machines' clocks need not agree.
import type { RedisConnection } from './redis-connection.js';
import type { WorkerStatus } from './types.js';

/** A worker that has been silent for this long is not counted. */
const SILENCE_MS = 5000;
const NOW = `local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const BEAT = `${NOW}
redis.call('ZADD', KEYS[1], now + ${SILENCE_MS}, ARGV[1])
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
for _, gone in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], 0, now)) do
  redis.call('ZREM', KEYS[1], gone)
  redis.call('HDEL', KEYS[2], gone)
end
redis.call('ZREMRANGEBYSCORE', KEYS[3], 0, now)
local pauses = {}
for index, host in ipairs(redis.call('ZRANGE', KEYS[3], 0, -1)) do
  pauses[index] = { host, tonumber(redis.call('ZSCORE', KEYS[3], host)), now }
end
return { redis.call('ZCARD', KEYS[1]), pauses }`;

const PAUSE = `${NOW}
if now + ARGV[2] > tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]) or 0) then
  redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
  redis.call('PUBLISH', KEYS[1], ARGV[1])
end`;

const WORKERS = `${NOW}
local reports = {}
for index, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf')) do
  reports[index] = redis.call('HGET', KEYS[2], id)
end
return reports`;

/** A job can complete twice, when its worker dies at the wrong moment. */
const COUNT = `if redis.call('SADD', KEYS[1], ARGV[1]) == 1 then redis.call('INCRBY', KEYS[2], ARGV[2]) end`;

const DECLINE = `${NOW}
redis.call('SADD', KEYS[2], ARGV[1])
redis.call('EXPIRE', KEYS[2], 3600)
for _, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf')) do
  if redis.call('SISMEMBER', KEYS[2], id) == 0 then return 1 end
end
return 0`;

export interface FleetNews {
  workers: number;
  /** `until` and `now` are by the clock of Redis. */
  pauses: [host: string, until: number, now: number][];
}

function run(link: RedisConnection, script: string, keys: string[], ...values: (string | number)[]): Promise<unknown> {
  return link.redis.eval(script, keys.length, ...keys.map((key) => link.key(key)), ...values);
}

export async function beat(link: RedisConnection, id: string, report: WorkerStatus): Promise<FleetNews> {
  const answer = await run(link, BEAT, ['workers', 'reports', 'pauses'], id, JSON.stringify(report));
  const [workers, pauses] = answer as [number, FleetNews['pauses']];
  return { workers, pauses };
}

export async function leave(link: RedisConnection, id: string): Promise<void> {
  await Promise.all([link.redis.zrem(link.key('workers'), id), link.redis.hdel(link.key('reports'), id)]);
}

export async function readWorkers(link: RedisConnection): Promise<WorkerStatus[]> {
  const reports = (await run(link, WORKERS, ['workers', 'reports'])) as string[];
  return reports.map((report) => JSON.parse(report) as WorkerStatus).sort((a, b) => a.name.localeCompare(b.name));
}

/** Also announces it on the channel that has the key's name. */
export async function sharePause(link: RedisConnection, host: string, ms: number): Promise<void> {
  await run(link, PAUSE, ['pauses'], host, Math.ceil(ms));
}

/** Notes that a job does not fit this worker's disk. True while another worker has yet to try it. */
export async function decline(link: RedisConnection, workerId: string, jobId: string): Promise<boolean> {
  return (await run(link, DECLINE, ['workers', `declined-${jobId}`], workerId)) === 1;
}

export async function countBytes(link: RedisConnection, jobId: string, size: number): Promise<void> {
  await run(link, COUNT, ['counted', 'bytes'], jobId, size);
}

export async function readBytes(link: RedisConnection): Promise<number> {
  return Number(await link.redis.get(link.key('bytes')));
}
