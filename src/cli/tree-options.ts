import type { Command } from 'commander';
import type { BatchOptions } from '../batch/options.js';

export interface TreeFlags {
  recursive?: boolean;
}

export function addTreeOptions(command: Command): Command {
  return command.option('-r, --recursive', 'fetch a web index, a WebDAV folder or an FTP folder');
}

export function treeOptionsFrom({ recursive }: TreeFlags): BatchOptions {
  return { recursive };
}

/** Whether even one web URL needs a batch. */
export function hasTreeFlags({ recursive }: TreeFlags): boolean {
  return recursive === true;
}
