import { BlockhaulError } from '../../common/errors.js';
import { parseUrl, type Credentials } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint, FileEntry, Source } from '../../engine/source.js';
import type { FtpRequest } from '../../ftp/messages.js';
import { nameFromUrl, safeName } from '../../store/safe-name.js';
import { Access } from '../web/access.js';
import { argumentFor, checkCommandText, pathIn, routeTo, withWildcardAdvice, type Account } from './address.js';

const ANONYMOUS: Credentials = { user: 'anonymous', password: 'anonymous@' };

function nameIn(url: URL): string {
  const name = pathIn(url).split('/').at(-1)!;
  return name && safeName(name);
}

function endpointOf(
  url: URL,
  { route, credentials }: Account,
  mirrorOf: URL | undefined,
  listed?: FileEntry,
): Endpoint {
  const path = argumentFor(pathIn(url));
  return {
    url,
    route,
    request: (range): FtpRequest => ({ path, credentials, range, listed }),
    onResponse({ verdict }) {
      if (verdict && !listed) verdict.failure = withWildcardAdvice(verdict.failure, url);
    },
    follow() {
      throw new BlockhaulError('INTERNAL', 'FTP has no redirects');
    },
    nameOf: () => (mirrorOf ? nameFromUrl(mirrorOf) : safeName(nameIn(url))),
  };
}

/** `ftp:` and `ftps:`. Throws if the netrc file cannot be read. */
export function ftpSource(core: EngineCore): Source {
  const { netrcFile, auth } = core.options;
  // Credentials are chosen as for the web. `auth` is for a file's own URL, and never for a mirror.
  const own = new Access({ netrcFile, auth });
  const ofMirrors = auth === undefined ? own : new Access({ netrcFile });

  const accountFor = (url: URL, access: Access): Account => {
    const { user, password } = access.credentialsFor(url, url, url) ?? ANONYMOUS;
    checkCommandText(user + password, 'a user name or a password');
    return { route: routeTo(url, core.options), credentials: { user, password } };
  };

  return {
    locate(text, { mirrorOf }) {
      const { url } = parseUrl(text);
      return endpointOf(url, accountFor(url, mirrorOf ? ofMirrors : own), mirrorOf);
    },
    lister: {
      nameOf: (text) => nameIn(parseUrl(text).url),
      appliesTo: (_, { recursive }) => recursive === true,
      async open(text, options) {
        const { FtpListing } = await import('./listing.js');
        const { url } = parseUrl(text);
        const account = accountFor(url, own);
        const locate = (file: string, entry: FileEntry): Endpoint =>
          endpointOf(new URL(file), account, undefined, entry);
        return new FtpListing({ core, url, account, options, locate });
      },
    },
  };
}
