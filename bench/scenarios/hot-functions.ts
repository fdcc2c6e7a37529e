import Benchmark from 'benchmark';
import { GiB } from '../../src/common/units.js';
import { ResponseReader } from '../../src/http/response-reader.js';
import { encodeFrame, FrameReader } from '../../src/peer/channel/frame-codec.js';
import { BlockMap } from '../../src/plan/block-map.js';
import { blockOffset, chooseLayout } from '../../src/plan/layout.js';
import { Planner } from '../../src/plan/planner.js';
import { decodeMap, encodeEntries, encodeMap } from '../../src/store/map-format.js';
import { median } from '../support/contest.js';
import type { Scenario, Target } from '../support/scenario.js';

function time(what: string, call: () => void): Target {
  const benchmark = new Benchmark(call, { maxTime: 2 }).run();
  if (benchmark.error) throw benchmark.error;
  return { what, value: 1e6 / benchmark.hz, unit: ' µs' };
}

/** Assigns, finishes and releases a span of one block, with 15 others in flight, through the whole file. */
function allocator(size: number): () => void {
  const layout = chooseLayout(size);
  const lane = { source: 1, connection: 1, latencyMs: 1 };
  const bounds = { lanes: 16, horizon: Infinity, mostBlocks: 1 };
  let planner: Planner | undefined;
  let now = 0;
  return () => {
    if (planner?.map.firstFree === undefined) planner = new Planner(new BlockMap(layout), () => {});
    planner.decide(lane, bounds, ++now);
    const [oldest] = planner.spans;
    if (!oldest || planner.spans.size < 16) return;
    oldest.cell.advance(blockOffset(layout, oldest.end), 0);
    planner.observe(oldest, now);
    planner.release(oldest, 1, now);
  };
}

function headParser(): () => void {
  const headers = [
    'Server: nginx',
    'Date: Thu, 15 Jan 2026 08:30:00 GMT',
    'Content-Type: application/octet-stream',
    'Content-Length: 1',
  ];
  const validators = [
    'Last-Modified: Thu, 15 Jan 2026 08:30:00 GMT',
    'ETag: "6968a588-1"',
    'Content-Range: bytes 0-0/1',
  ];
  const answer = Buffer.from(['HTTP/1.1 206 Partial Content', ...headers, ...validators, '', 'x'].join('\r\n'));
  const reader = new ResponseReader({ onHead: () => {}, onBody: () => {}, onEnd: () => {} });
  return () => reader.feed(answer);
}

function mapCodec(): () => void {
  const header = { id: 'a', name: 'a', url: 'http://host/a', urlCrc: 1, ...chooseLayout(2 * GiB), partsDirs: [] };
  return () => {
    const { bytes, table } = encodeMap(header);
    encodeEntries(table, 0, 2048, (block) => block).copy(bytes, table.offset);
    decodeMap(bytes);
  };
}

function frameCodec(): () => void {
  const reader = new FrameReader(() => {});
  const message = { kind: 'message', id: 7, type: 'example.org/fetch@1', body: { url: 'http://host/a', size: 1 } };
  return () => reader.push(encodeFrame(message));
}

/** The sizes take turns, so that a slow spell of the machine does not pass for growth. */
function timeAllocator(sizes: Readonly<Record<string, number>>, runs: number): Target[] {
  const rounds = Array.from({ length: runs }, () =>
    Object.entries(sizes).map(([name, size]) =>
      time(`allocator: one assignment in a file of ${name}`, allocator(size)),
    ),
  );
  return rounds[0]!.map((first, index) => ({ ...first, value: median(rounds.map((round) => round[index]!.value)) }));
}

export const hotFunctions: Scenario = async ({ runs }) => {
  // Offsets past 2 GiB are boxed numbers in V8, which is a step in the cost. Growth is judged beyond that step.
  const allocators = timeAllocator({ '1 GiB': GiB, '8 GiB': 8 * GiB, '1 TiB': 1024 * GiB }, runs);
  const growth = allocators[2]!.value / allocators[1]!.value;
  const targets = [
    ...allocators,
    { what: 'cost of an assignment at 1 TiB against 8 GiB', value: growth, unit: '×', atMost: 1.25 },
    time('head parser: one answer', headParser()),
    time('map codec: writing and reading a map of 2,048 blocks', mapCodec()),
    time('frame codec: writing and reading a small message', frameCodec()),
  ];
  return { title: 'Hot functions', standings: [], targets };
};
