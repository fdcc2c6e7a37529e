import path from 'node:path';
import { GiB } from '../../src/common/units.js';
import { contest, median, OURS, type Entrant, type Standing } from '../support/contest.js';
import { aria2, axel, blockhaul, curl, ipull, missing, OUT, rclone, RIVALS } from '../support/downloaders.js';
import { BLOCKHAUL, program, runStep, shellQuoted } from '../support/processes.js';
import { peakOf, secondsOf, speedAgainst, type Bench, type Scenario } from '../support/scenario.js';
import { sameFile } from '../support/verify.js';

export const LARGE = 2 * GiB;

export function fetchLarge({ site, scratch, runs }: Bench, entrants: Entrant[]): Promise<Standing[]> {
  const verify = (dir: string): void => sameFile(site.pathOf(site.file(LARGE)), path.join(dir, OUT));
  return contest(entrants, { scratch, runs, verify, isLarge: true });
}

/** Each at the stream counts that serve it best on loopback. */
function rivals(url: string, ca: string): Entrant[] {
  return [
    rclone(url, ca, 2),
    rclone(url, ca, 4),
    curl(url, ca),
    aria2(url, ca, 4),
    axel(url, ca, 2),
    ipull(url, ca, 3),
  ];
}

export const http: Scenario = async (bench) => {
  const { site } = bench;
  const url = `${site.http}/${site.file(LARGE)}`;
  const bare = [1, 2].map((threads) => ({
    name: `bare loop with CRC, ${threads} thread${threads > 1 ? 's' : ''}`,
    command: [...program('bare-loop'), url, `${LARGE}`, OUT, `${threads}`],
  }));
  const tenthName = site.file(Math.floor(LARGE / 10));
  const tenth: Entrant = {
    ...blockhaul(`${site.http}/${tenthName}`, [], `${OURS}, a tenth of the file`),
    verify: (dir) => sameFile(site.pathOf(tenthName), path.join(dir, OUT)),
  };
  const all = await fetchLarge(bench, [blockhaul(url), ...rivals(url, site.certificate), ...bare, tenth]);
  const standings = all.filter(({ name }) => name !== tenth.name);
  const targets = [
    speedAgainst(standings, RIVALS, 1.25),
    speedAgainst(standings, /^bare/, 0.85),
    { what: 'peak memory', value: peakOf(all), unit: ' MiB', atMost: 150 },
    {
      what: 'peak memory against a file a tenth the size',
      value: peakOf(all) / peakOf(all, tenth.name),
      unit: '×',
      atMost: 1.2,
    },
  ];
  return { title: '2 GiB over HTTP', standings, targets };
};

export const https: Scenario = async (bench) => {
  const { site } = bench;
  const url = `${site.https}/${site.file(LARGE)}`;
  const standings = await fetchLarge(bench, [
    blockhaul(url, ['--cacert', site.certificate]),
    ...rivals(url, site.certificate),
  ]);
  return { title: '2 GiB over HTTPS', standings, targets: [speedAgainst(standings, RIVALS, 1)] };
};

export const checksum: Scenario = async (bench) => {
  const { site } = bench;
  const { certificate } = site;
  const url = `${site.http}/${site.file(LARGE)}`;
  const hex = runStep(['openssl', 'sha256', '-r', site.pathOf(site.file(LARGE))]).slice(0, 64);
  // OpenSSL's SHA-256 uses the processor's instructions for it, which sha256sum may not.
  const inShell = (name: string, script: string, tool: string): Entrant => ({
    name,
    command: ['sh', '-c', `${script} | grep -q ${hex}`],
    missing: missing(tool),
  });
  const standings = await fetchLarge(bench, [
    blockhaul(url, ['--checksum', `sha256=${hex}`]),
    aria2(url, certificate, 4, [`--checksum=sha-256=${hex}`]),
    inShell(
      'rclone, then openssl',
      `${shellQuoted(rclone(url, certificate, 4).command)} && openssl sha256 ${OUT}`,
      'rclone',
    ),
    inShell('curl | tee | openssl', `curl -fsS ${url} | tee ${OUT} | openssl sha256`, 'curl'),
  ]);
  return {
    title: '2 GiB with a SHA-256 check',
    standings,
    targets: [speedAgainst(standings, RIVALS, 1.5)],
  };
};

export const pipe: Scenario = async (bench) => {
  const { site } = bench;
  const url = `${site.http}/${site.file(LARGE)}`;
  // cmp reads the pipe, and its exit code is the check.
  const piped = (name: string, command: string[], tool?: string): Entrant => ({
    name,
    command: ['sh', '-c', `${shellQuoted(command)} | cmp - ${site.pathOf(site.file(LARGE))}`],
    missing: tool && missing(tool),
    verify: () => {},
  });
  const standings = await fetchLarge(bench, [
    piped(OURS, [...BLOCKHAUL, 'get', url, '-o', '-']),
    piped('curl', ['curl', '-fsS', url], 'curl'),
    piped('rclone', ['rclone', '-q', 'copyurl', '--stdout', url], 'rclone'),
  ]);
  const targets = [
    speedAgainst(standings, RIVALS, 1),
    { what: 'peak memory', value: peakOf(standings), unit: ' MiB', atMost: 195 },
  ];
  return { title: '2 GiB to a pipe', standings, targets };
};

export const embedded: Scenario = async (bench) => {
  const url = `${bench.site.http}/${bench.site.file(LARGE)}`;
  const standings = await fetchLarge(bench, [{ name: OURS, command: [...program('embedded'), url, OUT] }]);
  const value = Number.isNaN(secondsOf(standings))
    ? NaN
    : median(standings[0]!.runs.map(({ stdout }) => Number(stdout)));
  const targets = [{ what: "the caller's event-loop delay, 99th percentile", value, unit: ' ms', atMost: 10 }];
  return { title: '2 GiB through the library', standings, targets };
};

export const threads: Scenario = async (bench) => {
  const { site } = bench;
  const url = `${site.https}/${site.file(LARGE)}`;
  const entrants = [0, 1, 2, 4].map((count) =>
    blockhaul(url, ['--cacert', site.certificate, '--threads', `${count}`], `--threads ${count}`),
  );
  return { title: '2 GiB over HTTPS by threads', standings: await fetchLarge(bench, entrants), targets: [] };
};

export const connections: Scenario = async (bench) => {
  const url = `${bench.site.http}/${bench.site.file(LARGE)}`;
  const entrants = [1, 4, 16, 64].map((count) => blockhaul(url, ['-x', `${count}`], `-x ${count}`));
  return { title: '2 GiB over HTTP by connections', standings: await fetchLarge(bench, entrants), targets: [] };
};
