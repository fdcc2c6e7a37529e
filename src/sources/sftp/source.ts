import type { EngineCore } from '../../engine/core.js';
import type { Source } from '../../engine/source.js';
import { safeName } from '../../store/safe-name.js';
import { Account } from './account.js';
import { parseSftpUrl } from './address.js';
import { lastName, SftpEndpoint } from './endpoint.js';

/** `sftp://[USER@]HOST[:PORT]/PATH`. */
export function sftpSource(core: EngineCore): Source {
  const accounts = new Map<string, Account>();
  const resolve = (url: string): { account: Account; path: string } => {
    const address = parseSftpUrl(url);
    if (!accounts.has(address.base)) accounts.set(address.base, new Account(core, address));
    return { account: accounts.get(address.base)!, path: address.path };
  };
  return {
    locate(url, { mirrorOf }) {
      const { account, path } = resolve(url);
      return new SftpEndpoint(account, path, { mirrorOf });
    },
    lister: {
      nameOf(url) {
        const name = lastName(parseSftpUrl(url).path);
        return name && safeName(name);
      },
      // Listing takes a login of its own, which one file does without.
      appliesTo: (url, { recursive }) => recursive === true || url.trimEnd().endsWith('/'),
      async open(url, options) {
        const { account, path } = resolve(url);
        return new (await import('./listing.js')).SftpListing(core, account, path, options);
      },
    },
    close() {
      for (const account of accounts.values()) account.close();
    },
  };
}
