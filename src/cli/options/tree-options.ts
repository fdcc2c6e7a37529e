import { Option, type Command } from 'commander';
import type { BatchOptions, TreeOptions } from '../../batch/options.js';
import { addDepthOption, addFilterOptions } from './filter-options.js';
import { count } from './values.js';

export interface TreeFlags extends Omit<TreeOptions, 'onDelete'> {
  recursive?: boolean;
  maxDepth?: number;
}

/** The options that `get` and `send` share. */
export function addSyncOptions(command: Command): Command {
  return addFilterOptions(command)
    .option('--dry-run', 'print what would be moved or deleted, and change nothing')
    .option('--delete', 'remove from the copy what the source folder no longer has')
    .option('--max-delete <n>', 'delete nothing if more files and folders than this would go', count(0))
    .addOption(
      new Option('--compare <how>', 'what shows that a file is there (default: time)').choices(['time', 'content']),
    )
    .addOption(new Option('--links <how>', 'symbolic links (default: safe)').choices(['safe', 'keep', 'follow']));
}

/** A list of globs also swallows the URLs that follow it. No glob looks like one. */
function reclaimFromGlobs(command: Command): void {
  const isUrl = (value: string): boolean => value === '-' || /^[a-z][\w+.-]*:\/\//i.test(value);
  const flags = command.opts<TreeFlags>();
  for (const name of ['include', 'exclude'] as const) {
    (command.processedArgs[0] as string[]).push(...(flags[name]?.filter(isUrl) ?? []));
    flags[name] &&= flags[name].filter((value) => !isUrl(value));
  }
}

export function addTreeOptions(command: Command): Command {
  command.option('-r, --recursive', 'fetch a web index, or a WebDAV, FTP or SFTP folder');
  return addSyncOptions(addDepthOption(command)).hook('preAction', reclaimFromGlobs);
}

export function treeOptionsFrom(flags: TreeFlags): BatchOptions {
  const { recursive, maxDepth, include, exclude, dryRun, maxDelete, compare, links } = flags;
  return { recursive, maxDepth, include, exclude, dryRun, delete: flags.delete, maxDelete, compare, links };
}

/** Whether even one web URL needs a batch. */
export function hasTreeFlags(flags: TreeFlags): boolean {
  return Object.values(treeOptionsFrom(flags)).some((value) => value !== undefined);
}
