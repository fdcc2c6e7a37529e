// The esbuild plugins of the build.
import fs from 'node:fs';
import { isBuiltin } from 'node:module';

export const manifest = JSON.parse(fs.readFileSync('package.json', 'utf8'));

const PACKAGE = /^[^./#]/;
const packageOf = (specifier) => /^(@[^/]+\/)?[^/]+/.exec(specifier)[0];
const isInstalled = (specifier) => packageOf(specifier) in { ...manifest.dependencies, ...manifest.peerDependencies };

/** Replaces each import that `matches` by a module with the code that `codeFor` gives. */
function replacing(name, matches, codeFor) {
  return {
    name,
    setup(bundler) {
      bundler.onResolve({ filter: PACKAGE }, ({ path, kind, namespace }) =>
        namespace === 'file' && matches(path, kind) ? { path, namespace: name } : undefined,
      );
      bundler.onLoad({ filter: /./, namespace: name }, ({ path }) => ({ contents: codeFor(path), resolveDir: '.' }));
    },
  };
}

/** Otherwise every module that imports one of these gets a copy of all its properties, at each start. */
export const sharedBuiltins = replacing(
  'shared',
  (path, kind) => /^node:(fs|path)$/.test(path) && kind === 'import-statement',
  (path) => `export default require('${path}')`,
);

/** Commander loads this at once, though only for commands that are other programs. */
export const lazyChildProcess = replacing(
  'lazy',
  (path, kind) => path === 'node:child_process' && kind === 'require-call',
  (path) => `module.exports = new Proxy({}, { get: (_, name) => require('${path}')[name] })`,
);

/** An ES module has no `require`, which the CommonJS packages in it call for Node's own modules. */
export const requiredBuiltins = replacing(
  'builtin',
  (path, kind) => isBuiltin(path) && kind === 'require-call',
  (path) => `module.exports = process.getBuiltinModule('${path}')`,
);

/** Webpack follows what `createRequire` loads, and warns about what it cannot find. */
export const hiddenCreateRequire = replacing(
  'hidden',
  (path, kind) => path === 'node:module' && kind === 'import-statement',
  () => `export const createRequire = (from) => process.getBuiltinModule('module')['create' + 'Require'](from)`,
);

/** Native and optional packages are loaded from where they are installed, out of a user's bundler's sight. */
export const installedPackages = replacing(
  'installed',
  isInstalled,
  (path) =>
    `import { requireInstalled } from './dist/src/common/installed.js'; module.exports = requireInstalled('${path}')`,
);

/** Leaves out the packages that are not `inlined`, and adds them to `vendored`, a map from file name to specifier. */
export function vendoring(vendored, inlined = []) {
  return {
    name: 'vendoring',
    setup(bundler) {
      bundler.onResolve({ filter: PACKAGE }, ({ path, importer, kind }) => {
        const isOurs = kind !== 'entry-point' && !importer.includes('node_modules/', process.cwd().length);
        if (!isOurs || isBuiltin(path) || inlined.includes(path)) return undefined;
        const name = path.replace(/\W+/g, '-').replace(/^-/, '');
        vendored.set(name, path);
        return { path: `../vendor/${name}.cjs`, external: true };
      });
    },
  };
}
