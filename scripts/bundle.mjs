// Makes what is published out of the compiler's output. Packages in pure JavaScript are bundled, which keeps the
// installation small, and spares each start the loading of a hundred modules.
//   bin/      the command line            esm/     the library
//   threads/  what threads start from     cjs/     the library for Jest and other loaders without ES modules
//   vendor/   the packages that bin/, threads/ and cjs/ load when they need them
//   piscina/  the thread pool             man/     the man page
import { isAscii } from 'node:buffer';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { build } from 'esbuild';
import { plainMethods } from './bundle/plain-methods.mjs';
import * as plugins from './bundle/plugins.mjs';
import { writeTypes } from './bundle/types.mjs';

const LIBRARIES = { index: 'index.js', peer: 'peer/index.js', fleet: 'fleet/index.js' };
const THREADS = ['block-worker', 'disk-worker', 'peer'];
/** Nearly every run needs these, so a file of their own would only cost time. */
const INLINED = ['commander', 'content-disposition', 'p-queue', 'log-update', 'string-width', 'env-paths', 'comlink'];

const inputs = new Set();
const vendored = new Map();

async function bundle(options) {
  const common = { bundle: true, platform: 'node', target: 'node20.19', logLevel: 'warning', metafile: true };
  // A package's ES modules let esbuild drop what is not used.
  const result = await build({ ...common, mainFields: ['module', 'main'], ...options });
  for (const file of Object.keys(result.metafile.inputs)) inputs.add(file);
  return result;
}

// CommonJS starts sooner: it spares Node its loader of ES modules.
const commonJs = (ownFile = '__filename') => ({
  format: 'cjs',
  plugins: [
    plugins.sharedBuiltins,
    plugins.lazyChildProcess,
    plugins.installedPackages,
    plugins.vendoring(vendored, INLINED),
  ],
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: `'use strict'; const bundleUrl = require('node:url').pathToFileURL(${ownFile}).href;` },
  // Neither Jest nor a script that the launcher compiles has import().
  supported: { 'dynamic-import': false },
});
const compact = { minifyWhitespace: true, minifySyntax: true, lineLimit: 160 };

/** For code that has its thread to itself, where no caller can see its classes or replace a global. */
function standalone() {
  const options = commonJs();
  return {
    ...options,
    ...compact,
    plugins: [...options.plugins, plainMethods],
    // On the global object, each of these is a getter.
    banner: { js: `${options.banner.js} const { Buffer, performance, process } = globalThis;` },
    define: { ...options.define, DIST_FOLDER: "'..'" },
  };
}

async function bundleCommandLine() {
  const command = plugins.manifest.bin.blockhaul;
  // Every start reads all of it, so its names are short too.
  const shortest = { ...standalone(), minifyIdentifiers: true };
  await bundle({ ...shortest, entryPoints: ['dist/src/cli/main.js'], outfile: 'dist/bin/main.cjs' });
  if (!isAscii(fs.readFileSync('dist/bin/main.cjs'))) throw new Error('The launcher needs a bundle in ASCII.');
  await bundle({ ...commonJs(), entryPoints: ['dist/src/cli/launcher.js'], outfile: command });
  fs.chmodSync(command, 0o755);
}

async function bundleThreads() {
  const entryPoints = THREADS.map((name) => `dist/workers/${name}.js`);
  await bundle({ ...standalone(), entryPoints, outdir: 'dist/threads', outExtension: { '.js': '.cjs' } });
}

/** A library carries this as text, so that peers have their thread in a user's bundle too. */
async function peerThreadCode() {
  const { outputFiles } = await bundle({
    ...commonJs('process.execPath'),
    plugins: [plugins.installedPackages],
    entryPoints: ['dist/workers/peer.js'],
    minifyWhitespace: true,
    write: false,
  });
  return JSON.stringify(outputFiles[0].text);
}

async function bundleEsmLibrary(PEER_WORKER_CODE) {
  await bundle({
    format: 'esm',
    entryPoints: Object.entries(LIBRARIES).map(([out, module]) => ({ in: `dist/src/${module}`, out })),
    outdir: 'dist/esm',
    splitting: true,
    chunkNames: 'chunks/[name]-[hash]',
    plugins: [plugins.requiredBuiltins, plugins.hiddenCreateRequire, plugins.installedPackages],
    inject: ['scripts/bundle/module-url.mjs'],
    define: {
      'import.meta.url': 'moduleUrl',
      REAL_MODULE_URL: 'import.meta.url',
      PEER_WORKER_CODE,
    },
  });
}

/** One file has all three libraries, so that they share their classes. */
async function bundleCommonJsLibrary(PEER_WORKER_CODE) {
  const loaders = Object.entries(LIBRARIES).map(([name, module]) => `exports.${name} = () => require('./${module}');`);
  const stdin = { contents: loaders.join('\n'), resolveDir: 'dist/src' };
  const options = { ...commonJs(), ...compact };
  await bundle({ ...options, define: { ...options.define, PEER_WORKER_CODE }, stdin, outfile: 'dist/cjs/library.cjs' });
  for (const name of Object.keys(LIBRARIES))
    fs.writeFileSync(`dist/cjs/${name}.cjs`, `module.exports = require('./library.cjs').${name}();\n`);
}

async function bundleVendored() {
  await Promise.all(
    [...vendored].map(([name, specifier]) =>
      bundle({
        ...compact,
        format: 'cjs',
        mainFields: ['main'],
        stdin: { contents: `module.exports = require('${specifier}')`, resolveDir: '.' },
        outfile: `dist/vendor/${name}.cjs`,
      }),
    ),
  );
}

/** Loading Piscina's twenty modules holds up the first files. It starts its threads from a `worker.js` beside itself. */
async function bundlePiscina() {
  const entryPoints = ['main', 'worker'].map((name) => `node_modules/piscina/dist/${name}.js`);
  await bundle({ ...compact, format: 'cjs', entryPoints, outdir: 'dist/piscina', external: ['@napi-rs/nice'] });
  fs.writeFileSync('dist/piscina/package.json', '{ "type": "commonjs" }\n');
}

function writeLicences() {
  const folders = new Set([...inputs].flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  const notices = [...folders]
    .sort((a, b) => a.localeCompare(b))
    .map((folder) => {
      const { name, version, license, author } = JSON.parse(fs.readFileSync(`${folder}/package.json`, 'utf8'));
      const file = fs.readdirSync(folder).find((entry) => /^licen[sc]e/i.test(entry));
      const text = file ? fs.readFileSync(`${folder}/${file}`, 'utf8') : `${license}, by ${author?.name ?? author}\n`;
      return `${name} ${version}\n\n${text}`;
    });
  fs.writeFileSync('dist/THIRD-PARTY-LICENSES.txt', notices.join('\n\n'));
}

const peerThread = await peerThreadCode();
await Promise.all([
  bundleCommandLine(),
  bundleThreads(),
  bundlePiscina(),
  bundleEsmLibrary(peerThread),
  bundleCommonJsLibrary(peerThread),
]);
await bundleVendored();
for (const [name, module] of Object.entries(LIBRARIES)) writeTypes(name, module);
writeLicences();
fs.mkdirSync('dist/man');
// Not through the launcher, which would cache the bytecode of this command in place of a download's.
fs.writeFileSync('dist/man/blockhaul.1', execFileSync(process.execPath, ['dist/src/cli/main.js', 'man']));
