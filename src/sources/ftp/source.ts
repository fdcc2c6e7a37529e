import { BlockhaulError } from '../../common/errors.js';
import { bareHost, credentialsOf, parseUrl, type Credentials } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import type { Endpoint, Source } from '../../engine/source.js';
import type { FtpRequest } from '../../ftp/messages.js';
import { nameFromUrl, safeName } from '../../store/safe-name.js';
import { argumentFor, checkCommandText, pathIn, routeTo, type Account } from './address.js';
import { readNetrc } from './netrc.js';

const ANONYMOUS: Credentials = { user: 'anonymous', password: 'anonymous@' };

function nameIn(url: URL): string {
  const name = pathIn(url).split('/').at(-1)!;
  return name && safeName(name);
}

function endpointOf(url: URL, { route, credentials }: Account, mirrorOf: URL | undefined): Endpoint {
  const path = argumentFor(pathIn(url));
  return {
    url,
    route,
    request: (range): FtpRequest => ({ path, credentials, range }),
    onResponse() {},
    follow() {
      throw new BlockhaulError('INTERNAL', 'FTP has no redirects');
    },
    nameOf: () => (mirrorOf ? nameFromUrl(mirrorOf) : safeName(nameIn(url))),
  };
}

/** `ftp:` and `ftps:`. Throws if the netrc file cannot be read. */
export function ftpSource(core: EngineCore): Source {
  const netrc = readNetrc(core.options.netrcFile);

  const credentialsFor = (url: URL): Credentials => {
    const given = credentialsOf(url);
    if (given?.password) return given;
    const entries = netrc.filter(({ user }) => !given || user === given.user);
    const host = bareHost(url).toLowerCase();
    const entry = entries.find(({ machine }) => machine === host) ?? entries.find(({ machine }) => !machine);
    return entry ?? given ?? ANONYMOUS;
  };
  const accountFor = (url: URL): Account => {
    const { user, password } = credentialsFor(url);
    checkCommandText(user + password, 'a user name or a password');
    return { route: routeTo(url, core.options), credentials: { user, password } };
  };

  return {
    locate(text, { mirrorOf }) {
      const { url } = parseUrl(text);
      return endpointOf(url, accountFor(url), mirrorOf);
    },
    lister: {
      nameOf: (text) => nameIn(parseUrl(text).url),
      appliesTo: (_, { recursive }) => recursive === true,
      async open(text, options) {
        const { FtpListing } = await import('./listing.js');
        const { url } = parseUrl(text);
        const account = accountFor(url);
        const locate = (file: string): Endpoint => endpointOf(new URL(file), account, undefined);
        return new FtpListing({ core, url, account, options, locate });
      },
    },
  };
}
