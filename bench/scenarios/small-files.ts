import fs from 'node:fs';
import path from 'node:path';
import { formatBytes } from '../../src/common/text.js';
import { KiB, MiB } from '../../src/common/units.js';
import { contest, OURS, type Entrant } from '../support/contest.js';
import { blockhaul, OUT } from '../support/downloaders.js';
import {
  blockhaulList,
  curlList,
  fetchFolder,
  followedBy,
  LIST_RIVALS,
  listRivals,
  rcloneList,
  wgetList,
} from '../support/list-fetchers.js';
import { BLOCKHAUL, program, runStep } from '../support/processes.js';
import { peakOf, secondsOf, speedAgainst, type Scenario, type Target } from '../support/scenario.js';
import { TINY_BODY } from '../support/site.js';
import { sameFile } from '../support/verify.js';

export const MANY = 5_000;

export const smallFiles: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(MANY), base: site.http };
  const standings = await fetchFolder(bench, work, [blockhaulList(work), ...listRivals(work)]);
  return { title: '5,000 files of 16 KiB over HTTP', standings, targets: [speedAgainst(standings, LIST_RIVALS, 0.7)] };
};

export const verifiedFiles: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(MANY), base: `${site.https}/telling` };
  const sums = site.checksums(work.folder);
  const standings = await fetchFolder(bench, work, [
    blockhaulList(work, OURS, ['--checksums', sums]),
    ...listRivals(work).map((rival) => followedBy(rival, 'sha256sum', `sha256sum --quiet -c ${sums}`)),
  ]);
  return {
    title: '5,000 files over TLS, with cookies, names and checksums',
    standings,
    targets: [speedAgainst(standings, LIST_RIVALS, 0.9)],
  };
};

export const listOptions: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(MANY), base: site.https };
  const library = (variant: string): Entrant => ({
    name: `${OURS}, library${variant && `, ${variant}`}`,
    command: [...program('list'), site.list(work.folder, work.base), site.certificate, variant],
  });
  const ofCommand = [
    blockhaulList(work, `${OURS} --json`, ['--json']),
    blockhaulList(work, `${OURS}, a header for each line`, [], (url) => `${url}\n  header=X-File: ${url}`),
    blockhaulList(
      work,
      `${OURS}, a mirror for each line`,
      [],
      (url) => `${url}\t${url.replace(site.https, site.http)}`,
    ),
  ];
  const ofLibrary = ['onTransfer', 'a header function'].map(library);
  const redirected = blockhaulList({ ...work, base: `${site.https}/moved` }, `${OURS}, a redirect for each file`);
  const standings = await fetchFolder(bench, work, [
    blockhaulList(work),
    ...ofCommand,
    redirected,
    library(''),
    ...ofLibrary,
  ]);
  const against =
    (usual: string, atMost: number) =>
    ({ name }: Entrant): Target => ({
      what: `time of ${name}`,
      value: secondsOf(standings, name) / secondsOf(standings, usual),
      unit: '×',
      atMost,
    });
  const targets = [
    ...ofCommand.map(against(OURS, 1.3)),
    against(OURS, 2)(redirected),
    ...ofLibrary.map(against(library('').name, 1.3)),
  ];
  return { title: '5,000 files over TLS, by option', standings, targets };
};

export const secondRun: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(MANY), base: site.http };
  const prepare = (dir: string): void => void runStep(['cp', '-al', `${site.pathOf(work.folder)}/.`, dir]);
  const entrants = [blockhaulList(work), rcloneList(work), wgetList(work)].map((entrant) => ({ ...entrant, prepare }));
  const standings = await fetchFolder(bench, work, entrants);
  return { title: 'A second run over 5,000 files', standings, targets: [speedAgainst(standings, LIST_RIVALS, 0.6)] };
};

export const mediumFiles: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(500, 2 * MiB), base: site.https };
  const standings = await fetchFolder(bench, work, [blockhaulList(work), ...listRivals(work)], true);
  return { title: '500 files of 2 MiB over TLS', standings, targets: [speedAgainst(standings, LIST_RIVALS, 0.9)] };
};

/** 512 MiB of each size, or 5,000 files where that is less. */
export const sizeSweep: Scenario = async (bench) => {
  const { site } = bench;
  const targets: Target[] = [];
  for (const size of [1, 16, 128, 512, 1024, 1100, 4096, 16_384, 65_536].map((kib) => kib * KiB)) {
    const count = Math.min(MANY, Math.round((512 * MiB) / size));
    const work = { site, folder: site.folder(count, size), base: site.https };
    const standings = await fetchFolder(bench, work, [blockhaulList(work), curlList(work, 16)], size > 128 * KiB);
    targets.push({
      ...speedAgainst(standings, LIST_RIVALS),
      what: `${count} × ${formatBytes(size)}, speed against curl -Z`,
    });
  }
  return { title: 'Files of every size over TLS', standings: [], targets };
};

export const oneSmallFile: Scenario = async ({ site, scratch, runs }) => {
  const name = site.file(MiB);
  const empty = path.join(scratch, 'empty.cjs');
  fs.writeFileSync(empty, '');
  const entrants = [
    blockhaul(`${site.http}/${name}`),
    { name: 'an empty Node process', command: [process.execPath, empty], verify: () => {} },
  ];
  const verify = (dir: string): void => sameFile(site.pathOf(name), path.join(dir, OUT));
  const standings = await contest(entrants, { scratch, runs: 4 * runs, verify });
  const value = 1000 * (secondsOf(standings) - standings[1]!.seconds);
  return {
    title: 'One file of 1 MiB',
    standings,
    targets: [{ what: 'time over an empty Node process', value, unit: ' ms', atMost: 80 }],
  };
};

/** One run, since it makes a million files. */
export const millionLines: Scenario = async ({ site, scratch }) => {
  const names = Array.from({ length: 1_000_000 }, (_, index) => `${index}.txt`);
  const list = path.join(scratch, 'million.txt');
  fs.writeFileSync(list, names.map((name) => `${site.http}/tiny/${name}\n`).join(''));
  let firstFileMs = NaN;
  const verify = (dir: string): void => {
    const wrong = names.find((name) => fs.readFileSync(path.join(dir, name), 'utf8') !== TINY_BODY);
    if (wrong) throw new Error(`${wrong} has the wrong bytes`);
    firstFileMs = fs.statSync(path.join(dir, names[0]!)).ctimeMs - fs.statSync(`${dir}.usage`).birthtimeMs;
  };
  const standings = await contest([{ name: OURS, command: [...BLOCKHAUL, 'get', '-i', list] }], {
    scratch,
    runs: 1,
    verify,
  });
  const targets = [
    { what: 'until the first file is whole', value: firstFileMs, unit: ' ms', atMost: 1000 },
    { what: 'peak memory', value: peakOf(standings), unit: ' MiB', atMost: 250 },
  ];
  return { title: 'A list of a million lines', standings, targets };
};
