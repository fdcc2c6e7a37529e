import fs from 'node:fs';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import { Engine, type DownloadOptions, type EngineOptions, type Transfer } from '../../src/index.js';
import { peekAtMap } from '../../src/store/map-file.js';
import { MiB, randomBytes, tempDir } from '../support/files.js';
import { startOrigin, type Quirks } from '../support/origin.js';
import { until } from '../support/cli.js';

export const BODY = randomBytes(8 * MiB + 321);
/** Large enough for the threads. */
export const LARGE = randomBytes(40 * MiB + 7, 2);

export function newEngine(options?: EngineOptions) {
  const engine = new Engine({ proxy: false, netrcFile: false, ...options });
  onTestFinished(() => engine.close());
  return engine;
}

export function record(transfer: Transfer, ...names: string[]) {
  const events: { name: string; [field: string]: unknown }[] = [];
  for (const name of names) transfer.on(name, (event: object) => events.push({ name, ...event }));
  return events;
}

export function savedBlocks(file: string) {
  const saved = peekAtMap(`${file}.blockhaul-map`);
  return typeof saved === 'object' ? saved.done.size : 0;
}

/** A folder, and an origin that falls silent at `gate` until the gate is moved. */
export async function gatedSite(body = BODY, gate = 4 * MiB) {
  const state = { body, gate, quirks: {} as Quirks };
  const origin = await startOrigin(({ send, offset }) =>
    send(state.body, { stallAt: Math.max(0, state.gate - offset), ...state.quirks }),
  );
  const dir = tempDir();
  const file = path.join(dir, 'file.bin');
  const open = () => {
    state.gate = Infinity;
    origin.stats.sent = 0;
  };
  /** Leaves a download that was stopped at the gate, and opens the gate. */
  const interrupt = async (options: DownloadOptions = {}, blocks = gate / MiB) => {
    const transfer = newEngine().download(origin.url, { dir, ...options });
    await until(() => savedBlocks(file) >= blocks);
    await transfer.cancel();
    open();
  };
  return { ...origin, state, dir, file, open, interrupt };
}

export function overwrite(file: string, offset: number, bytes: Buffer) {
  const fd = fs.openSync(file, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, offset);
  fs.closeSync(fd);
}
