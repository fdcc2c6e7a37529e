import type { EngineCore } from '../engine/core.js';
import type { SourceLoaders } from '../engine/source-table.js';
import type { Source } from '../engine/source.js';
import { folderName } from './folder/name.js';
import { webSource } from './web/source.js';

const web = (core: EngineCore): Source => ({
  ...webSource(core.options),
  lister: {
    nameOf: folderName,
    appliesTo: (_, { recursive }) => recursive === true,
    open: async (url, options) => (await import('./folder/source.js')).openFolder(core, url, options),
  },
});
const ftp = async (core: EngineCore): Promise<Source> => (await import('./ftp/source.js')).ftpSource(core);
const sftp = async (core: EngineCore): Promise<Source> => (await import('./sftp/source.js')).sftpSource(core);
const s3 = async (core: EngineCore): Promise<Source> => (await import('./s3/source.js')).s3Source(core);
const hub = async (core: EngineCore): Promise<Source> => (await import('./hf/source.js')).hubSource(core);
const peer = async (core: EngineCore): Promise<Source> => (await import('./peer/source.js')).homePeerSource(core);

/** Every kind of URL. All but the web are loaded at their first use. */
export const SOURCES: SourceLoaders<EngineCore> = {
  'http:': web,
  'https:': web,
  'ftp:': ftp,
  'ftps:': ftp,
  'sftp:': sftp,
  's3:': s3,
  'hf:': hub,
  'peer:': peer,
  'peer+ticket:': peer,
};
