import fs from 'node:fs';
import path from 'node:path';
import { fileError, messageOf } from '../../common/errors.js';
import { formatBytes, plural, printable } from '../../common/text.js';
import { coverage } from '../../plan/coverage.js';
import { blockCount, isEndless } from '../../plan/layout.js';
import { peekAtMap } from '../../store/map-file.js';
import { savedExtents, type SavedMap } from '../../store/map-format.js';
import { MAP_SUFFIX, sidecarOf } from '../../store/sidecars.js';
import type { DefineCommand } from '../command.js';
import { drawBlocks, percent } from '../output/drawing.js';

const WIDEST_MAP = 64;

type Report = { path: string } & ({ saved: SavedMap; bytes: number } | { problem: string });

function* mapsBelow(dir: string): Iterable<string> {
  for (const entry of fs.readdirSync(dir, { withFileTypes: true })) {
    const entryPath = path.join(dir, entry.name);
    if (entry.isFile() && entry.name.endsWith(MAP_SUFFIX)) yield entryPath;
    if (!entry.isDirectory()) continue;
    try {
      yield* mapsBelow(entryPath);
    } catch {
      // A folder that cannot be read holds nothing that this user could resume.
    }
  }
}

function mapsAt(target: string): string[] {
  const own = sidecarOf(target.replace(/\.blockhaul-(map|part)$/, ''), 'map');
  if (fs.existsSync(own)) return [own];
  try {
    return fs.statSync(target).isDirectory() ? [...mapsBelow(target)].sort() : [];
  } catch (error) {
    throw fileError(error, target);
  }
}

function inspect(mapPath: string): Report {
  const file = mapPath.slice(0, -MAP_SUFFIX.length);
  try {
    const saved = peekAtMap(mapPath);
    if (saved === undefined) return { path: file, problem: 'nothing has arrived yet' };
    if (saved === 'damaged') return { path: file, problem: 'the block map is damaged, so it will start again' };
    const { header } = saved;
    const named = path.join(path.dirname(mapPath), path.basename(header.name));
    const bytes = savedExtents(saved).reduce((sum, [start, end]) => sum + end - start, 0);
    return isEndless(header)
      ? { path: named, problem: 'of unknown length, so it will start again' }
      : { path: named, saved, bytes };
  } catch (error) {
    return { path: file, problem: messageOf(error) };
  }
}

function asText(report: Report): string {
  if ('problem' in report) return `${printable(`${report.path}: ${report.problem}`)}\n`;
  const { header, done } = report.saved;
  const blocks = blockCount(header);
  const extents = savedExtents(report.saved);
  const cells = Math.max(1, Math.min(blocks, WIDEST_MAP, (process.stdout.columns || 80) - 3));
  return [
    `${printable(report.path)}: ${percent(report.bytes, header.size)}, ${formatBytes(report.bytes)} of ${formatBytes(header.size)}, ${done.size} of ${plural(blocks, 'block')}`,
    `  ${printable(header.url)}`,
    `  ${drawBlocks(coverage(header.size, extents, cells))}\n`,
  ].join('\n');
}

function asJson(report: Report): string {
  if ('problem' in report) return `${JSON.stringify({ version: 1, ...report })}\n`;
  const { header, done } = report.saved;
  const { path: file, bytes } = report;
  const facts = { url: header.url, bytes, size: header.size, blocksDone: done.size, blocks: blockCount(header) };
  return `${JSON.stringify({ version: 1, path: file, ...facts })}\n`;
}

export const define: DefineCommand = (command) => {
  command
    .argument('[path]', 'a file, or a folder to search', '.')
    .option('--json', 'one JSON object a download')
    .addHelpText('after', '\nExamples:\n  blockhaul status\n  blockhaul status data/big.iso')
    .action((target: string, { json }: { json?: boolean }) => {
      const maps = mapsAt(target);
      for (const map of maps) process.stdout.write((json ? asJson : asText)(inspect(map)));
      if (maps.length === 0) process.stderr.write('No unfinished downloads.\n');
    });
};
