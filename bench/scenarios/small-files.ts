import { formatBytes } from '../../src/common/text.js';
import { KiB, MiB } from '../../src/common/units.js';
import { OURS, type Entrant } from '../support/contest.js';
import { blockhaulList, curlList, fetchFolder } from '../support/list-fetchers.js';
import { LIBRARY, program } from '../support/processes.js';
import { secondsOf, speedAgainst, type Scenario, type Target } from '../support/scenario.js';

export const MANY = 5_000;

export const listOptions: Scenario = async (bench) => {
  const { site } = bench;
  const work = { site, folder: site.folder(bench.scaled(MANY)), base: site.https };
  const library = (variant: string): Entrant => ({
    name: `${OURS}, library${variant && `, ${variant}`}`,
    command: [...program('list'), LIBRARY, site.list(work.folder, work.base), site.certificate, variant],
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

/** 512 MiB of each size, or 5,000 files where that is less. */
export const sizeSweep: Scenario = async (bench) => {
  const { site } = bench;
  const targets: Target[] = [];
  for (const size of [1, 16, 128, 512, 1024, 1100, 4096, 16_384, 65_536].map((kib) => kib * KiB)) {
    const count = bench.scaled(Math.min(MANY, (512 * MiB) / size));
    const work = { site, folder: site.folder(count, size), base: site.https };
    const standings = await fetchFolder(bench, work, [blockhaulList(work), curlList(work, 16)], size > 128 * KiB);
    targets.push({
      ...speedAgainst(standings, /^curl/),
      what: `${count} × ${formatBytes(size)}, speed against curl -Z`,
    });
  }
  return { title: 'Files of every size over TLS', standings: [], targets };
};
