// The commands of the bundlers, with no setting but the target. Each prints nothing unless it has a complaint.
import path from 'node:path';
import { checkout, tool } from './workshop.mjs';

const node = process.execPath;

export function esbuild(entry, outfile, isExternal) {
  const format = outfile.endsWith('.mjs') ? 'esm' : 'cjs';
  const flags = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=${outfile}`, '--log-level=warning'];
  return [
    path.join(checkout, 'node_modules/.bin/esbuild'),
    entry,
    ...flags,
    ...(isExternal ? ['--external:blockhaul'] : []),
  ];
}

function webpack(entry, outfile, isExternal) {
  const output = { path: path.dirname(outfile), filename: path.basename(outfile) };
  const external = { externalsType: 'commonjs', externals: ['blockhaul', 'blockhaul/peer', 'blockhaul/fleet'] };
  const config = { mode: 'production', target: 'node', entry, output, ...(isExternal && external) };
  const program = `require(${JSON.stringify(tool('webpack'))})(${JSON.stringify(config)}, (error, stats) =>
    process.stdout.write(String(error ?? (stats.hasErrors() || stats.hasWarnings() ? stats : ''))))`;
  return [node, '-e', program];
}

function ncc(entry, outfile, isExternal) {
  const flags = [
    '-o',
    path.dirname(outfile),
    '--no-cache',
    '--quiet',
    ...(isExternal ? ['--external', 'blockhaul'] : []),
  ];
  return [node, tool('@vercel/ncc/dist/ncc/cli.js'), 'build', entry, ...flags];
}

/** For `require`, ncc alone takes the CommonJS build. */
export const BUNDLERS = [
  { name: 'esbuild to CommonJS', commandFor: esbuild, from: 'tool.cjs', to: 'index.cjs' },
  { name: 'esbuild to an ES module', commandFor: esbuild, from: 'tool.mjs', to: 'index.mjs' },
  { name: 'webpack', commandFor: webpack, from: 'tool.mjs', to: 'index.js' },
  { name: 'ncc to CommonJS', commandFor: ncc, from: 'tool.cjs', to: 'index.cjs' },
  { name: 'ncc to an ES module', commandFor: ncc, from: 'tool.mjs', to: 'index.mjs' },
];
