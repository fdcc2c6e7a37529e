import type { Command } from 'commander';
import { count } from './values.js';

export const addDepthOption = (command: Command): Command =>
  command.option('--max-depth <n>', 'go this many levels down; 1 is the folder itself', count(1));

export function addFilterOptions(command: Command): Command {
  return command
    .option('--include <glob...>', "take only what matches, such as '*.csv' or 'data/**'")
    .option('--exclude <glob...>', 'leave out what matches; it wins over --include');
}

/** An option with several values also swallows the URLs that follow it. This takes them out of the flags. */
export function takeBackUrls(flags: Partial<Record<'include' | 'exclude' | 'header', readonly string[]>>): string[] {
  const isUrl = (value: string): boolean => /^[a-z][\w+.-]*:\/\//i.test(value);
  return (['include', 'exclude', 'header'] as const).flatMap((name) => {
    const values = flags[name];
    flags[name] &&= values!.filter((value) => !isUrl(value));
    return values?.filter(isUrl) ?? [];
  });
}
