// Loading a hundred modules one by one takes longer than a small download, so the command line and the engine's
// worker entries are each joined into one file. The library stays as the compiler wrote it.
import fs from 'node:fs';
import { build } from 'esbuild';

const { bin, dependencies, peerDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const manifestOf = (folder) => JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));

// Every run needs these. The others that are bundled exist only as ES modules, which CommonJS cannot load lazily.
const BUNDLED = ['commander', 'p-queue', 'log-update', 'string-width', 'env-paths'];
const external = Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !BUNDLED.includes(name));
const common = { bundle: true, platform: 'node', target: 'node20.19', external, logLevel: 'warning' };

const { metafile } = await build({
  ...common,
  entryPoints: ['dist/src/cli/main.js'],
  outfile: bin.blockhaul,
  // CommonJS starts sooner: it spares Node its loader of ES modules.
  format: 'cjs',
  minifyWhitespace: true,
  lineLimit: 160,
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: `'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;` },
  metafile: true,
});
fs.chmodSync(bin.blockhaul, 0o755);

const entryPoints = ['dist/workers/block-worker.js', 'dist/workers/disk-worker.js', 'dist/workers/saver.js'];
await build({ ...common, entryPoints, outdir: 'dist/workers', format: 'esm', allowOverwrite: true });

const packages = new Set(Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/[^/]+/.exec(file) ?? []));
const notices = [...packages]
  .sort((a, b) => a.localeCompare(b))
  .map((folder) => {
    const { name, version } = manifestOf(folder);
    const licence = fs.readdirSync(folder).find((file) => /^licen[sc]e/i.test(file));
    return `${name} ${version}\n\n${fs.readFileSync(`${folder}/${licence}`, 'utf8')}`;
  });
fs.writeFileSync('dist/bin/THIRD-PARTY-LICENSES.txt', notices.join('\n\n'));
