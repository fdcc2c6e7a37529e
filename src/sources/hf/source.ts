import { invalidInput } from '../../common/errors.js';
import type { EngineCore } from '../../engine/core.js';
import type { Source } from '../../engine/source.js';
import { safeName } from '../../store/safe-name.js';
import { parseHubUrl } from './address.js';
import { hubEndpoint } from './endpoint.js';
import { Hub } from './hub.js';
import { HubCache, HubListing } from './listing.js';

/** `hf://`: the models, datasets and spaces of a Hugging Face Hub. */
export function hubSource(core: EngineCore): Source {
  const { env } = process;
  const hub = new Hub(core, env);
  const cache = new HubCache();
  return {
    locate(url, { headers, mirrorOf }) {
      const address = parseHubUrl(url);
      if (address.path === '') throw invalidInput(`${url} is a folder, and a mirror is for one file.`);
      return hubEndpoint(hub, { address, headers: !mirrorOf || typeof headers === 'function' ? headers : undefined });
    },
    lister: {
      nameOf(url) {
        const { repo, path } = parseHubUrl(url);
        return safeName(path || repo);
      },
      open: async (url, { headers }) => new HubListing(hub, cache, { address: parseHubUrl(url), headers }),
    },
    close: () => hub.api.close(),
  };
}
