// Keeps a copy of a changing tree through faults and kills, and holds the copy against the model after each run.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { isAlias } from '../../../src/batch/tree/local-files.js';
import { isWorkingFile } from '../../../src/common/paths.js';
import { BLOCKHAUL, CLEAN_ENV } from '../../support/processes.js';
import { seededRandom } from '../../support/random.js';
import { startSource, type Source, type SourceKind } from './sources.js';
import { clash, FILTERS, pick, randomPath, SourceTree, type Filter, type Random } from './tree.js';

const FAULTY_RUNS = 3;
const LONGEST_RUN_MS = 45_000;

type Files = Map<string, Buffer>;

interface Run {
  /** Null if it was killed. */
  code: number | null;
  events: { type: string; path?: string; action?: string; skipped?: boolean; isFolder?: boolean }[];
  stderr: string;
}

function filesBelow(root: string): Files {
  const names = fs.existsSync(root) ? fs.readdirSync(root, { recursive: true, encoding: 'utf8' }) : [];
  const files = names.filter((name) => !isWorkingFile(name) && fs.lstatSync(path.join(root, name)).isFile());
  return new Map(files.map((name) => [name, fs.readFileSync(path.join(root, name))]));
}

/** The files that these events name, from the copy's root on. */
function pathsIn(events: Run['events']): string {
  const files = events.filter(({ path: file, isFolder }) => !isFolder && !file!.endsWith('/'));
  return files
    .map(({ path: file }) => file!.replace(/^(?:.*\/copy\/)?data\//, ''))
    .sort()
    .join(', ');
}

class Trial {
  readonly #random: Random;
  readonly #dir: string;
  readonly #copy: string;
  readonly #tree: SourceTree;
  readonly #filter: Filter;
  readonly #hasBackup: boolean;
  readonly #isPush: boolean;
  readonly #count: (what: string) => void;
  /** Requests come in no set order, so they draw from a sequence of their own. */
  readonly #ofRequests: Random;
  #source!: Source;
  #faultShare = 0;
  #requestsToKill = Infinity;
  #child: ChildProcess | undefined;

  constructor(kind: SourceKind, seed: number, dir: string, count: (what: string) => void) {
    const random = (this.#random = seededRandom(seed));
    this.#ofRequests = seededRandom(seed + 1);
    this.#dir = dir;
    this.#copy = path.join(dir, 'copy/data');
    this.#count = count;
    this.#tree = new SourceTree(random);
    this.#filter = pick(random, FILTERS);
    this.#isPush = kind === 'send';
    this.#hasBackup = this.#isPush || random() < 0.5;
  }

  async run(kind: SourceKind): Promise<void> {
    const source = (this.#source = await startSource(kind, this.#tree, this.#dir, (faults) => this.#faultOf(faults)));
    try {
      await this.#converge();
      this.#addOwnFiles();
      for (let round = 0; round < FAULTY_RUNS; round++) {
        this.#tree.change(source.hasEtags);
        source.update();
        await this.#runWithFaults();
      }
      await this.#converge();
    } finally {
      await source.close();
    }
  }

  #faultOf<Fault>(faults: readonly Fault[]): Fault | undefined {
    if (--this.#requestsToKill === 0) this.#child?.kill('SIGKILL');
    return this.#ofRequests() < this.#faultShare ? pick(this.#ofRequests, faults) : undefined;
  }

  /** Files that the filter leaves out, and that only the copy has. */
  #addOwnFiles(): void {
    for (let tries = 0; tries < 25; tries++) {
      const name = randomPath(this.#random);
      const file = path.join(this.#copy, name);
      if (!this.#filter.excludes(name) || fs.existsSync(file)) continue;
      if ([...filesBelow(this.#copy).keys()].some((other) => clash(name, other))) continue;
      fs.mkdirSync(path.dirname(file), { recursive: true });
      fs.writeFileSync(file, `my own ${name}`);
    }
  }

  async #runWithFaults(): Promise<void> {
    const random = this.#random;
    const hasList = !this.#isPush && random() < 0.5;
    const list = path.join(this.#dir, 'failures.txt');
    const killAfterMs = random() < 0.15 ? 60 + random() * 150 : undefined;
    this.#faultShare = pick(random, [0.03, 0.1, 0.3]);
    this.#requestsToKill = random() < 0.25 ? Math.ceil(random() * 20) : Infinity;
    const { code } = await this.#checked(
      [...this.#source.command, ...(hasList ? ['--failures', list] : [])],
      killAfterMs,
    );
    this.#count(code === null ? 'killed' : code === 0 ? 'ended well under faults' : 'failed');
    this.#faultShare = 0;
    this.#requestsToKill = Infinity;
    if (!hasList || !code || !fs.existsSync(list)) return;
    await this.#checked(['get', '-i', list]);
    this.#count('lists of failures fed back');
  }

  /** Without faults, a run does what a dry run has said, and leaves a true copy. */
  async #converge(): Promise<void> {
    const wanted = [...this.#tree.files].filter(([name]) => !this.#filter.excludes(name));
    this.#clearWayFor(wanted.map(([name]) => name));
    const before = filesBelow(this.#copy);
    const { events: plan } = await this.#start([...this.#source.command, '--dry-run']);
    const unchanged = filesBelow(this.#copy);
    if (unchanged.size !== before.size || [...before].some(([name, bytes]) => !unchanged.get(name)?.equals(bytes)))
      throw new Error('a dry run changed the copy');
    const { code, events, stderr } = await this.#checked(this.#source.command);
    if (code !== 0) throw new Error(`a run without faults ended with ${code}: ${stderr}`);
    const moved = events.filter(({ type, skipped }) => type === 'done' || (type === 'completed' && !skipped));
    const [planned, done] = [
      [
        plan.filter(({ action }) => action === 'fetch' || action === 'send'),
        plan.filter(({ action }) => action === 'delete'),
      ],
      [moved, events.filter(({ type }) => type === 'deleted')],
    ].map((both) => both.map(pathsIn).join(', and deleted '));
    if (planned !== done) throw new Error(`a dry run would have moved ${planned}, but the run moved ${done}`);
    const after = filesBelow(this.#copy);
    for (const [name, { bytes }] of wanted)
      if (!after.get(name)?.equals(bytes)) throw new Error(`${name} did not arrive`);
    const left = [...after.keys()].find((name) => !this.#tree.files.has(name) && !this.#filter.excludes(name));
    if (left !== undefined) throw new Error(`${left} was not deleted: ${stderr}`);
  }

  /** What the filter leaves out stays even where it blocks a wanted file, so the user has to move it. */
  #clearWayFor(wanted: readonly string[]): void {
    const paths = fs.existsSync(this.#copy) ? fs.readdirSync(this.#copy, { recursive: true, encoding: 'utf8' }) : [];
    for (const name of paths) {
      const stats = fs.existsSync(path.join(this.#copy, name)) && fs.lstatSync(path.join(this.#copy, name));
      if (!stats) continue;
      const isKept = isWorkingFile(name) || this.#filter.excludes(stats.isDirectory() ? `${name}/` : name);
      const isInTheWay = (file: string): boolean =>
        stats.isDirectory() ? `${name}/`.startsWith(`${file}/`) : clash(name, file);
      if (isKept && wanted.some(isInTheWay)) fs.rmSync(path.join(this.#copy, name), { recursive: true });
    }
  }

  /** Runs the command, and checks what must hold however it ends. */
  async #checked(command: string[], killAfterMs?: number): Promise<Run> {
    const before = filesBelow(this.#copy);
    const run = await this.#start(command, killAfterMs);
    const after = filesBelow(this.#copy);
    const backups = [...filesBelow(path.join(this.#dir, 'backup'))];
    const fail = (what: string): never => {
      throw new Error(`${what}, in a run that ended with ${run.code}: ${run.stderr}`);
    };
    for (const [name, bytes] of before) {
      if (after.get(name)?.equals(bytes)) continue;
      // What waits under an alias is the run's own.
      if (name.split('/').some(isAlias)) continue;
      if (this.#filter.excludes(name)) fail(`${name}, which the filter leaves out, was LOST`);
      if (this.#tree.files.has(name) && !after.has(name)) fail(`${name}, which the source has, was DELETED`);
      if (this.#hasBackup && !backups.some(([, saved]) => saved.equals(bytes))) fail(`${name} has NO BACKUP`);
      this.#count(after.has(name) ? 'files replaced' : 'files deleted');
    }
    for (const [name, bytes] of after) {
      const right = this.#tree.files.get(name)?.bytes;
      if (right && !right.equals(bytes) && !before.get(name)?.equals(bytes)) fail(`${name} is a WRONG FILE`);
    }
    const has = (wanted: string): boolean => run.events.some(({ type }) => type === wanted);
    // A push that breaks off is offered again, and each attempt is a run of its own.
    if (!this.#isPush && has('failed') && has('deleted')) fail('something was deleted although a file failed');
    return run;
  }

  async #start(command: string[], killAfterMs?: number): Promise<Run> {
    const local = this.#isPush ? [] : ['-r', '-d', 'copy', ...(this.#hasBackup ? ['--backup-dir', 'backup'] : [])];
    const args = [...command, ...local, '--overwrite', '--delete', '--json', '--retries', '1', ...this.#filter.args];
    const env = { ...CLEAN_ENV, HOME: this.#dir, ...this.#source.env };
    const child = (this.#child = spawn(BLOCKHAUL[0]!, [BLOCKHAUL[1]!, ...args], {
      cwd: this.#dir,
      env,
      stdio: ['ignore', 'pipe', 'pipe'],
    }));
    let [stdout, stderr, isStuck] = ['', '', false];
    child.stdout.setEncoding('utf8').on('data', (text: string) => (stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
    const timer = setTimeout(
      () => ((isStuck = killAfterMs === undefined), child.kill('SIGKILL')),
      killAfterMs ?? LONGEST_RUN_MS,
    );
    const [code] = (await once(child, 'close')) as [number | null];
    clearTimeout(timer);
    if (isStuck) throw new Error(`a run did not end: ${stderr}`);
    await this.#source.settle();
    const events = stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line) as Run['events'][number]);
    return { code, events, stderr };
  }
}

/** Throws at the first thing that the model forbids. The seed fixes the trees and filters, but not which request meets a fault. */
export async function runSyncTrial(kind: SourceKind, seed: number, count: (what: string) => void): Promise<void> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-sync-'));
  try {
    await new Trial(kind, seed, dir, count).run(kind);
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}
