// Loading a hundred modules one by one takes longer than a small download, so the command line and the engine's
// worker entries are each joined into one file. The library stays as the compiler wrote it.
import { isAscii } from 'node:buffer';
import fs from 'node:fs';
import { build } from 'esbuild';

const { bin, dependencies, peerDependencies } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const manifestOf = (folder) => JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));

// Every run needs these. The others that are bundled exist only as ES modules, which CommonJS cannot load lazily.
const BUNDLED = ['commander', 'content-disposition', 'p-queue', 'log-update', 'string-width', 'env-paths'];
const external = Object.keys({ ...dependencies, ...peerDependencies }).filter((name) => !BUNDLED.includes(name));
const common = { bundle: true, platform: 'node', target: 'node20.19', external, logLevel: 'warning' };

// Otherwise every module that imports one of these gets a copy of all its properties, at each start.
const sharedBuiltins = {
  name: 'shared-builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:(fs|path)$/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'shared' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'shared' }, ({ path }) => ({
      contents: `export default require('${path}')`,
    }));
  },
};
// CommonJS starts sooner: it spares Node its loader of ES modules.
const commonJs = {
  ...common,
  format: 'cjs',
  plugins: [sharedBuiltins],
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: `'use strict'; const bundleUrl = require('node:url').pathToFileURL(__filename).href;` },
};

const { metafile } = await build({
  ...commonJs,
  entryPoints: ['dist/src/cli/main.js'],
  outfile: 'dist/bin/main.cjs',
  // A script that the launcher compiles has no import().
  supported: { 'dynamic-import': false },
  minifyWhitespace: true,
  lineLimit: 160,
  metafile: true,
});
if (!isAscii(fs.readFileSync('dist/bin/main.cjs'))) throw new Error('The launcher needs a bundle in ASCII.');
await build({ ...commonJs, entryPoints: ['dist/src/cli/launcher.js'], outfile: bin.blockhaul });
fs.chmodSync(bin.blockhaul, 0o755);

const entryPoints = ['dist/workers/block-worker.js', 'dist/workers/disk-worker.js'];
await build({ ...common, entryPoints, outdir: 'dist/workers', format: 'esm', allowOverwrite: true });
await build({ ...commonJs, entryPoints: ['dist/workers/saver.js'], outfile: 'dist/workers/saver.cjs' });

const packages = new Set(Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/[^/]+/.exec(file) ?? []));
const notices = [...packages]
  .sort((a, b) => a.localeCompare(b))
  .map((folder) => {
    const { name, version } = manifestOf(folder);
    const licence = fs.readdirSync(folder).find((file) => /^licen[sc]e/i.test(file));
    return `${name} ${version}\n\n${fs.readFileSync(`${folder}/${licence}`, 'utf8')}`;
  });
fs.writeFileSync('dist/bin/THIRD-PARTY-LICENSES.txt', notices.join('\n\n'));
