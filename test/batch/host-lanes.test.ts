import fc from 'fast-check';
import { expect, it } from 'vitest';
import { HostLanes } from '../../src/batch/scheduling/host-lanes.js';

it('starts the oldest item of a host with the fewest running, within the limit', () => {
  const step = fc.oneof(fc.constantFrom('a', 'b', 'c'), fc.constant(null), fc.nat());
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      type Item = { host: string; id: number };
      const lanes = new HostLanes<Item>(() => 3);
      const waiting: Item[] = [];
      const running: Item[] = [];
      const load = ({ host }: Item) => running.filter((item) => item.host === host).length;
      steps.forEach((action, id) => {
        if (typeof action === 'string') {
          waiting.push({ host: action, id });
          lanes.add({ host: action, id });
        } else if (action === null) {
          const item = lanes.start();
          expect(item ? load(item) : 3).toBe(Math.min(3, ...waiting.map(load)));
          if (!item) return;
          const oldest = waiting.findIndex(({ host }) => host === item.host);
          expect(waiting.splice(oldest, 1)).toEqual([item]);
          running.push(item);
        } else if (running.length > 0 && action % 2 === 0) {
          lanes.finish(running.splice(action % running.length, 1)[0]);
        }
        expect(lanes.waiting).toBe(waiting.length);
      });
    }),
    { seed: 1 },
  );
});
