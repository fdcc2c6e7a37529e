// Downloads with the library, and prints the event loop's delay at the 99th percentile, in milliseconds.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { download } from '../../src/index.js';

const [url = '', out] = process.argv.slice(2);
const delay = monitorEventLoopDelay({ resolution: 1 });
delay.enable();
await download(url, { out });
console.log(delay.percentile(99) / 1e6);
