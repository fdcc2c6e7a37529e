import fs from 'node:fs';
import path from 'node:path';
import { MiB } from '../../src/common/units.js';
import { contest, type Entrant } from '../support/contest.js';
import { blockhaul, missing, OUT } from '../support/downloaders.js';
import { BLOCKHAUL } from '../support/processes.js';
import { OURS, peakOf, secondsOf, speedAgainst, type Scenario } from '../support/scenario.js';
import { TINY_BODY, withRelay, type Site } from '../support/site.js';
import { sameFile, sameFolder } from '../support/verify.js';

export const MANY = 5_000;

function ours(site: Site, folder: string, base: string, name: string = OURS): Entrant {
  const verify = (dir: string): void => sameFolder(site.pathOf(folder), dir);
  return { name, command: [...BLOCKHAUL, 'get', '-i', site.list(folder, base)], verify };
}

function curl(site: Site, folder: string, base: string, connections: number): Entrant {
  const config = site.list(folder, base, (url) => `url = "${url}"`);
  const parallel = ['-Z', '--parallel-immediate', '--parallel-max', `${connections}`];
  const command = ['curl', '-fsS', ...parallel, '--remote-name-all', '-K', config];
  return { name: `curl -Z, ${connections} at once`, command, missing: missing('curl') };
}

export const smallFiles: Scenario = async ({ site, scratch, runs }) => {
  const folder = site.folder(MANY);
  const aria2 = ['aria2c', '-q', '-j16', '--file-allocation=none', '-i', site.list(folder, site.http)];
  const tenfold = ours(site, site.folder(10 * MANY), site.http, `${OURS}, 50,000 files`);
  const entrants = [
    ours(site, folder, site.http),
    ...[16, 50].map((connections) => curl(site, folder, site.http, connections)),
    { name: 'aria2c -j16', command: aria2, missing: missing('aria2c') },
    tenfold,
  ];
  const all = await contest(entrants, { scratch, runs, verify: (dir) => sameFolder(site.pathOf(folder), dir) });
  const standings = all.filter(({ name }) => name !== tenfold.name);
  const value = secondsOf(all, tenfold.name) / 10 / secondsOf(all);
  const targets = [
    speedAgainst(standings, /^curl/, 0.8),
    speedAgainst(standings, /^aria2c/, 5),
    { what: 'cost of a file among 50,000, against one among 5,000', value, unit: '×', atMost: 1 },
  ];
  return { title: '5,000 files of 16 KiB', standings, targets };
};

export const smallFilesFar: Scenario = ({ site, scratch, runs }) =>
  withRelay({ targetPort: site.port, roundTripMs: 50 }, async (port) => {
    const [folder, base] = [site.folder(MANY), `http://127.0.0.1:${port}`];
    const entrants = [ours(site, folder, base), curl(site, folder, base, 16)];
    const standings = await contest(entrants, { scratch, runs, verify: (dir) => sameFolder(site.pathOf(folder), dir) });
    return { title: '5,000 files, 50 ms round trip', standings, targets: [speedAgainst(standings, /^curl/, 1)] };
  });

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
