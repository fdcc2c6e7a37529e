// Downloads with the library, and prints the event loop's delay at the 99th percentile, in milliseconds.
// Arguments: the library's entry point, URL, output file.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import type * as Library from '../../src/index.js';

const [library = '', url = '', out] = process.argv.slice(2);
const { download } = (await import(library)) as typeof Library;
const delay = monitorEventLoopDelay({ resolution: 1 });
delay.enable();
await download(url, { out });
console.log(delay.percentile(99) / 1e6);
