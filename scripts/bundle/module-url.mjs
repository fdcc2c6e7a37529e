// Stands in for `import.meta.url` in the ES module library, which users may bundle again.
// Webpack would write the path on the build machine there, and esbuild leaves it undefined in CommonJS.
import { pathToFileURL } from 'node:url';

const ownUrl = typeof __webpack_require__ === 'function' ? undefined : REAL_MODULE_URL;

export const moduleUrl = ownUrl ?? pathToFileURL(process.argv[1] ?? process.execPath).href;
