// Every `blockhaul` command in the manual is parsed. Those that need only a web server are also run, on loopback.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { Command } from 'commander';
import { transform } from 'esbuild';
import { expect, it } from 'vitest';
import { ALIASES } from '../../src/cli/options/alias-table.js';
import { commandTree } from '../../src/cli/command-tree.js';
import { addGetOptions, reclaimUrls, type GetFlags } from '../../src/cli/options/get-options.js';
import { prepare } from '../../src/cli/program.js';
import { selfSigned } from '../support/certificate.js';
import { runCli } from '../support/cli.js';
import { filesIn, KiB, randomBytes, sha256, tempDir } from '../support/files.js';
import { startOrigin } from '../support/origin.js';

const PAGES = ['README.md', ...fs.readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))];
const BODY = randomBytes(64 * KiB);
const EXAMPLE_HOST = /\b(?:[\w-]+\.)*(?:example\.(?:com|org)|[\w-]+\.example)(?=\/)/g;
const NEEDS_MORE = ['recursive', 'proxy', 'cacert', 'cert', 'cookies', 'partsDir'];
const TLS = await selfSigned();

const blocksOf = (page: string) =>
  Array.from(
    fs.readFileSync(page, 'utf8').matchAll(/^ *```(\w*)(?: title="([^"]+)")?\n(.*?)^ *```/gms),
    ([, language, title, text]) => ({
      language,
      title,
      text: text!,
    }),
  );

/** The arguments of each `blockhaul` in a line of shell. */
function commandsIn(line: string): string[][] {
  const commands: string[][] = [[]];
  for (const [token] of line.matchAll(/(?:'[^']*'|"[^"]*"|[^\s'"|&;<>()])+|[|&;<>()]/g)) {
    if (token.startsWith('#')) break;
    if (/^[|&;<>()]$/.test(token)) commands.push([]);
    else commands.at(-1)!.push(token.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'));
  }
  return commands.flatMap((words) => {
    const at = words.findIndex((word) => !/^(?:\w+=|\$$|npx$|sudo$)/.test(word));
    return words[at] === 'blockhaul' ? [words.slice(at + 1)] : [];
  });
}

const examplesOf = (page: string) =>
  blocksOf(page)
    .filter(({ language }) => language === 'sh')
    .flatMap(({ text }) => text.replaceAll('\\\n', ' ').split('\n'))
    .flatMap(commandsIn);

/** Parses with the real definitions, and returns the command in place of running it. */
async function parsed(words: string[]): Promise<Command | undefined> {
  const { program, args } = await prepare(words, { signal: AbortSignal.abort(), setExitCode: () => {} });
  let chosen: Command | undefined;
  for (const { command, subcommands } of commandTree(program)) {
    command.configureOutput({ writeOut: () => {}, writeErr: () => {} });
    if (subcommands.length === 0) command.action(() => void (chosen = command));
  }
  await program.parseAsync(args, { from: 'user' }).catch((error: Error & { exitCode?: number }) => {
    if (error.exitCode !== 0) throw new Error(`blockhaul ${words.join(' ')}: ${error.message}`);
  });
  return chosen;
}

/** Serves the files that a page shows, and `BODY` under any other name. `local` points an example at it. */
async function stage(page: string) {
  const files = new Map<string, string>();
  const { base, stats } = await startOrigin(
    ({ request, send }) => send(Buffer.from(files.get(request.url!.slice(1)) ?? BODY)),
    { tls: TLS },
  );
  const local = (text: string) =>
    text
      .replace(EXAMPLE_HOST, new URL(base).host)
      .replace(/\bHEX\b/g, sha256(BODY))
      .replace(/\bMD5\b/g, createHash('md5').update(BODY).digest('hex'));
  files.set('urls.txt', `${base}/a.bin\n`);
  for (const { title, text } of blocksOf(page)) if (title) files.set(title, local(text));
  const isLocal = (address: string) => `https://${address.replace(/^https:\/\//, '')}`.startsWith(`${base}/`);
  const staysLocal = (text: string) => (text.match(/[\w+]+:\/\/\S*/g) ?? []).every(isLocal);
  for (const [name, text] of files) if (!staysLocal(text)) files.delete(name);
  const workplace = () => {
    const cwd = tempDir();
    for (const [name, text] of [...files, ['ca.pem', TLS.cert]]) fs.writeFileSync(path.join(cwd, name!), text!);
    return { cwd, env: { NODE_EXTRA_CA_CERTS: path.join(cwd, 'ca.pem') } };
  };
  const canRun = (command: Command | undefined) => {
    if (command?.parent?.name() !== 'blockhaul') return false;
    if (command.name() === 'status') return command.args.length === 0;
    if (command.name() !== 'get') return ['completion', 'man'].includes(command.name());
    const flags = command.opts<GetFlags>();
    const addresses = [...reclaimUrls(command.args, flags), ...(flags.mirror ?? []), flags.base ?? []].flat();
    const inputs = [flags.input, flags.checksums].filter((name) => name !== undefined);
    const hasInputs = inputs.every((name) => files.has(name) || isLocal(name));
    return hasInputs && addresses.every(isLocal) && !NEEDS_MORE.some((name) => name in flags);
  };
  return { local, staysLocal, workplace, canRun, stats };
}

it.each(PAGES.filter((page) => examplesOf(page).length > 0))('the commands of %s work', async (page) => {
  const { local, workplace, canRun, stats } = await stage(page);
  const skipped: string[] = [];
  for (const example of examplesOf(page)) {
    const words = example.map(local);
    const command = await parsed(words);
    if (!canRun(command)) {
      skipped.push(example.join(' '));
      continue;
    }
    const { requests } = stats;
    const { code, stderr } = await runCli(words, workplace());
    expect(code, `blockhaul ${example.join(' ')}\n${stderr}`).toBe(0);
    expect(stats.requests > requests || command!.name() !== 'get' || words.includes('--dry-run')).toBe(true);
  }
  if (/cli|bulk|metalink|json/.test(page)) expect(skipped.filter((line) => !/^get (?:-r|s3:)/.test(line))).toEqual([]);
});

it.each(['README.md', 'docs/bulk.md'])('the first program of %s works', async (page) => {
  const { local, staysLocal, workplace } = await stage(page);
  const { text } = blocksOf(page).find(({ language }) => language === 'ts')!;
  expect(staysLocal(local(text))).toBe(true);
  const library = JSON.stringify(pathToFileURL('dist/src/index.js'));
  const { code } = await transform(local(text).replace("'blockhaul'", library), { loader: 'ts' });
  const { cwd, env } = workplace();
  await promisify(execFile)(process.execPath, ['--input-type=module', '-e', code], { cwd, env });
  expect(filesIn(cwd).some((name) => fs.readFileSync(path.join(cwd, name)).equals(BODY))).toBe(true);
});

it('docs/cli.md names every option of get, and every alias that works', () => {
  const words = new Set(fs.readFileSync('docs/cli.md', 'utf8').match(/(?<=`)-[\w#.-]+/g));
  const own = addGetOptions(new Command('get')).options.filter(({ short, long }) => !words.has(short ?? long!));
  const aliases = [...ALIASES].filter(([name, alias]) => ('means' in alias || 'takes' in alias) && !words.has(name));
  expect([...own.map(({ flags }) => flags), ...aliases.map(([name]) => name)]).toEqual([]);
});
