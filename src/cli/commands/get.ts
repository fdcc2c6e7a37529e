import { invalidInput } from '../../common/errors.js';
import { typedUrl } from '../options/addresses.js';
import type { DefineCommand } from '../command.js';
import { getOne, isForOneFile } from './get-one.js';
import { addGetOptions, reclaimUrls, type GetFlags } from '../options/get-options.js';
import { hasTreeFlags } from '../options/tree-options.js';

const EXAMPLES = `
Examples:
  blockhaul get https://example.com/big.iso
  blockhaul get https://example.com/big.iso -o os.iso --checksum sha256=HEX
  blockhaul get https://a.example/big.iso --mirror https://b.example/big.iso
  blockhaul get https://example.com/data.tar -o - | tar x
  blockhaul get -i urls.txt -d data --failures failed.txt
  blockhaul get -r https://example.com/pub/ --include '*.iso'
  blockhaul get s3://bucket/prefix/          also hf://, sftp://, ftp:// and ftps://
  blockhaul get peer://alice/photos          a friend's file or folder; - reads a ticket

Exit codes: 0 done, 1 some files failed, 2 usage, 3 refused or not found,
4 network, 5 checksum, 6 local file, 130 and 143 signals.`;

export const define: DefineCommand = (command, context) => {
  addGetOptions(command.argument('[url...]', 'files or folders; without a scheme, https'))
    .addHelpText('after', EXAMPLES)
    .action(async (given: string[], flags: GetFlags) => {
      let urls = reclaimUrls(given, flags);
      if (urls.length === 0 && flags.input === undefined) {
        throw invalidInput('Give a URL to download, or a list with -i. See blockhaul get --help.');
      }
      if (flags.input === undefined && (flags.column ?? flags.base) !== undefined) {
        throw invalidInput('--column and --base describe a list. Give one with -i.');
      }
      if (flags.glob) urls = (await import('../options/url-glob.js')).expandGlobs(urls);
      if (flags.range && urls.length > 1) throw invalidInput('--range is for one URL.');
      if (flags.versionId !== undefined && (urls.length > 1 || !/^\s*s3:/i.test(urls[0]!)))
        throw invalidInput('--version-id is for one s3:// URL.');
      urls = urls.map(typedUrl);
      flags.mirror &&= flags.mirror.map(typedUrl);
      if (urls.includes('-')) {
        const { urlOrTicket } = await import('./peer-shared.js');
        urls = await Promise.all(urls.map((argument) => urlOrTicket(argument, context.signal)));
      }
      const [url] = urls;
      const needsBatch = (flags.input ?? flags.checksums ?? flags.failures ?? flags.keepFolders) !== undefined;
      // The URL of another source may name a folder.
      const isOneFile =
        url !== undefined &&
        urls.length === 1 &&
        !needsBatch &&
        !hasTreeFlags(flags) &&
        (/^\s*https?:/i.test(url) || isForOneFile(flags));
      await (isOneFile ? getOne(url, flags, context) : (await import('./get-many.js')).getMany(urls, flags, context));
    });
};
