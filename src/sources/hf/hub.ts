import fs from 'node:fs';
import { hubTokenFile } from '../../common/config-files.js';
import { BlockhaulError, fromFailure, invalidInput, type ErrorCode } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { isWeb } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import type { HeaderValues } from '../../engine/options.js';
import type { Endpoint, ListerOptions, Source } from '../../engine/source.js';
import type { FileResponse } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { ApiClient, TextBody, type PageRequest } from '../api-client.js';
import { webSource } from '../web/source.js';
import { repoPath, type HubAddress } from './address.js';

/** Whom a request is about, and the user's headers for it. */
export interface HubCall {
  address: HubAddress;
  headers: ListerOptions['headers'];
}

function readToken(env: NodeJS.ProcessEnv): string | undefined {
  const file = hubTokenFile(env);
  const given = env.HF_TOKEN?.trim() || env.HUGGING_FACE_HUB_TOKEN?.trim();
  const token = given || (fs.existsSync(file) ? readTextFile(file).trim() : '');
  if (/[^!-~]/.test(token)) throw invalidInput(`${given ? 'HF_TOKEN' : file} must hold the token and nothing else.`);
  return token || undefined;
}

/** The Hub's server. Its requests are those of the web source, which keeps the token from any other origin. */
export class Hub {
  /** With no `/` at its end. */
  readonly base: string;
  readonly origin: string;
  readonly api: ApiClient;
  readonly #web: Source;
  readonly #token: string | undefined;

  constructor(core: EngineCore, env: NodeJS.ProcessEnv) {
    const url = URL.parse(env.HF_ENDPOINT || 'https://huggingface.co');
    if (!url || !isWeb(url)) throw invalidInput('HF_ENDPOINT is not a URL. Write it in full, as in https://host.');
    this.origin = url.origin;
    this.base = url.origin + url.pathname.replace(/\/+$/, '');
    this.#token = readToken(env);
    core.usedFiles.push(hubTokenFile(env));
    this.#web = webSource(core.options);
    this.api = new ApiClient(core);
  }

  /** `url` must be on the Hub. */
  locate(url: string, given: HubCall['headers']): Endpoint {
    const withToken = (values: HeaderValues | undefined): HeaderValues => ({
      ...(this.#token && { authorization: `Bearer ${this.#token}` }),
      ...values,
    });
    const headers = typeof given === 'function' ? async (at: URL) => withToken(await given(at)) : withToken(given);
    return this.#web.locate(url, { headers, mirrorOf: undefined }) as Endpoint;
  }

  /** One attempt at the API. A repository that was renamed redirects. */
  async get(url: string, call: HubCall, signal: AbortSignal): Promise<{ json: unknown; head: Head }> {
    const endpoint = this.locate(url, call.headers);
    const body = new TextBody();
    const request: PageRequest = { mayFollow: () => true, readerFor: ({ content }) => content && body };
    const { response } = await this.api.request(endpoint, request, signal);
    const { verdict, head } = response;
    if (!verdict) return { json: parseJson(body.text), head };
    this.explain(call.address, response);
    this.api.pause(endpoint.route, verdict);
    throw fromFailure(verdict.failure);
  }

  /** Puts what the Hub's own headers say into its verdict. */
  explain(address: HubAddress, { verdict, head }: FileResponse<Head>): void {
    if (!verdict) return;
    const { status } = head;
    const seconds = /;\s*t=(\d+)/.exec(header(head, 'ratelimit') ?? '')?.[1];
    if (status === 429 && seconds) verdict.retryAfterMs ??= 1000 * Number(seconds);
    if (status === 429 && !this.#token) verdict.failure.message += '. The Hub allows more with a token in HF_TOKEN';
    const [code, message] = this.#meaningOf(address, header(head, 'x-error-code'), status) ?? [];
    if (!code || !message) return;
    verdict.kind = 'failed';
    verdict.failure = { code, message, retryable: false, status };
  }

  #meaningOf(address: HubAddress, code: string | undefined, status: number): [ErrorCode, string] | undefined {
    const token = this.#token ? 'check that HF_TOKEN may read it' : 'set HF_TOKEN';
    const page = `${this.base}/${repoPath(address)}`;
    if (code === 'GatedRepo') return ['REFUSED', `the repository is gated. Accept its terms at ${page}, and ${token}`];
    if (code === 'RevisionNotFound') return ['NOT_FOUND', 'there is no such branch, tag or commit'];
    if (code === 'EntryNotFound') return ['NOT_FOUND', 'the repository has no such file or folder'];
    if (code !== 'RepoNotFound' && status !== 401) return undefined;
    const kinds = address.kind === 'models' ? ' (a dataset is hf://datasets/OWNER/NAME)' : '';
    return [
      code ? 'NOT_FOUND' : 'REFUSED',
      `the repository does not exist, or is private. Check its name${kinds}, or ${token}`,
    ];
  }
}

export function notTheHub(): BlockhaulError {
  return new BlockhaulError('PROTOCOL', "the server's answer is not that of a Hub. Check HF_ENDPOINT", {
    retryable: false,
  });
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw notTheHub();
  }
}
