import { defineConfig } from 'vitest/config';

const limits = { testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      { test: { name: 'unit', include: ['test/**/*.test.ts'], exclude: ['test/interop/**'], ...limits } },
      // The same faults, from an origin that speaks only HTTP/2.
      {
        test: {
          name: 'http2',
          include: ['test/faults/{ranges,versions,redirects}.test.ts'],
          env: { TEST_HTTP2: '1' },
          ...limits,
        },
      },
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], ...limits } },
    ],
  },
});
