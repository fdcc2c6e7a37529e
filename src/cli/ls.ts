import { createCore } from '../api/engine.js';
import { listInGroups } from '../api/list.js';
import type { FilterOptions } from '../batch/filter.js';
import { invalidInput, systemCode } from '../common/errors.js';
import { printable } from '../common/text.js';
import type { EngineCore } from '../engine/core.js';
import type { ListedEntry } from '../engine/source.js';
import { addAccessOptions, headersOf } from './access-options.js';
import { typedUrl } from './addresses.js';
import type { CommandContext, DefineCommand } from './command.js';
import { SOME_FILES_FAILED } from './exit-codes.js';
import { addFilterOptions, takeBackUrls } from './filter-options.js';
import { engineOptionsFrom, type TransferFlags } from './get-options.js';
import { jsonLine } from './json-events.js';
import { addRetryOptions, print, say, urlOrTicket } from './peer-shared.js';

type LsFlags = TransferFlags & FilterOptions & { recursive?: boolean };

const EXAMPLES = `
Examples:
  blockhaul ls peer://alice/
  blockhaul ls -R s3://bucket/logs/ --include '*.gz'
  blockhaul ls hf://datasets/OWNER/NAME
  blockhaul ls https://example.com/pub/`;

function localTime(ms: number | undefined): string {
  if (ms === undefined) return '-'.padEnd(16);
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000);
  return (shifted.toJSON() ?? '?').slice(0, 16).replace('T', ' ');
}

/** A size or time that the source does not tell is a dash. For a mode, that would mean no rights. */
function describe(entry: Exclude<ListedEntry, { kind: 'error' }>): string {
  const mode = entry.kind === 'link' ? 0o777 : entry.mode;
  const rights = 'rwxrwxrwx'.replace(/./g, (letter, at: number) =>
    mode === undefined ? '?' : mode & (0o400 >> at) ? letter : '-',
  );
  const [mark, size, suffix] =
    entry.kind === 'file'
      ? ['-', entry.size ?? '-', '']
      : entry.kind === 'link'
        ? ['l', '-', ` -> ${entry.target}`]
        : ['d', '-', '/'];
  return `${mark}${rights} ${String(size).padStart(12)}  ${localTime(entry.modifiedMs)}  ${printable(entry.path + suffix)}\n`;
}

async function ls(
  core: EngineCore,
  url: string,
  flags: LsFlags,
  { signal, setExitCode }: CommandContext,
): Promise<void> {
  const { recursive, include, exclude } = flags;
  core.onListingRetry = ({ message }) => {
    core.onListingRetry = undefined;
    say(`${message} Trying again…`);
  };
  for await (const entries of listInGroups(core, url, {
    recursive,
    include,
    exclude,
    signal,
    headers: headersOf(flags),
  })) {
    let text = '';
    for (const listed of entries) {
      if (listed.path === '' && listed.kind === 'folder') continue;
      const entry = { ...listed, path: listed.path || (await core.sources.for(url)).lister!.nameOf(url) };
      if (entry.kind === 'error') setExitCode(SOME_FILES_FAILED);
      if (flags.json) text += jsonLine({ version: 1, ...entry });
      else if (entry.kind === 'error') say(`blockhaul: ${entry.path} cannot be read: ${entry.message}.`);
      else text += describe(entry);
    }
    try {
      await print(text);
    } catch (error) {
      // The reader has all that it wants, as with `| head`.
      if (systemCode(error) === 'EPIPE') return;
      throw error;
    }
  }
}

export const define: DefineCommand = (command, context) => {
  command
    .usage('[options] <url>')
    .argument('[url]', 'a folder or file of any source, a ticket, or - to read a ticket from standard input')
    .option('-R, --recursive', 'also list what is in the folders inside')
    .option('--json', 'write JSON Lines');
  addAccessOptions(addRetryOptions(addFilterOptions(command)))
    .addHelpText('after', EXAMPLES)
    .action(async (argument: string | undefined, flags: LsFlags) => {
      const [given, other] = [argument ?? [], takeBackUrls(flags)].flat();
      if (given === undefined || other !== undefined)
        throw invalidInput('Give one URL to list. See blockhaul ls --help.');
      const url = await urlOrTicket(typedUrl(given), context.signal);
      const core = createCore(engineOptionsFrom(flags));
      await ls(core, url, flags, context).finally(() => core.close());
    });
};
