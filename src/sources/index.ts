import type { EngineCore } from '../engine/core.js';
import type { SourceLoaders } from '../engine/source-table.js';
import type { Source } from '../engine/source.js';
import { webSource } from './web/source.js';

const web = (core: EngineCore): Source => webSource(core.options);
const peer = async (core: EngineCore): Promise<Source> => (await import('./peer/source.js')).homePeerSource(core);

/** Every kind of URL. All but the web are loaded at their first use. */
export const SOURCES: SourceLoaders<EngineCore> = { 'http:': web, 'https:': web, 'peer:': peer, 'peer+ticket:': peer };
