import fs from 'node:fs';
import { hubTokenFile } from '../../common/config-files.js';
import { BlockhaulError, fromFailure, invalidInput, type ErrorCode } from '../../common/errors.js';
import { encodePath } from '../../common/paths.js';
import { formatDuration, quoted, withReason } from '../../common/text.js';
import { readTextFile } from '../../common/text-file.js';
import { decodePercents, isWeb } from '../../common/url.js';
import type { EngineCore } from '../../engine/core.js';
import type { HeaderValues } from '../../engine/options.js';
import type { Endpoint, FileEntry, ListerOptions, Source } from '../../engine/source.js';
import type { FileResponse } from '../../engine/transport.js';
import { header, type Head } from '../../http/head.js';
import { isChallenge, isRedirect } from '../../http/response.js';
import { ApiClient, TextBody, type PageRequest } from '../api-client.js';
import { webSource } from '../web/source.js';
import { encodeRevision, repoPath, type HubAddress } from './address.js';

/** Whom a request is about, and the user's headers for it. */
export interface HubCall {
  address: HubAddress;
  headers: ListerOptions['headers'];
}

interface Token {
  value: string;
  /** The variable or the file. */
  from: string;
}

/** As the Hub's own client reads a switch. */
const isOn = (value: string = ''): boolean => /^(?:1|on|yes|true)$/i.test(value.trim());

function readToken(env: NodeJS.ProcessEnv): Token | undefined {
  if (isOn(env.HF_HUB_DISABLE_IMPLICIT_TOKEN)) return undefined;
  const variable = ['HF_TOKEN', 'HUGGING_FACE_HUB_TOKEN'].find((name) => env[name]?.trim());
  const from = variable ?? hubTokenFile(env);
  const value = (variable ? env[variable]! : fs.existsSync(from) ? readTextFile(from) : '').trim();
  if (/[^!-~]/.test(value)) throw invalidInput(`${from} must hold the token and nothing else.`);
  return value ? { value, from } : undefined;
}

/** The seconds until a quota that is used up is renewed. A refusal with quota left has another cause, which passes sooner. */
export function secondsUntilQuota(rateLimit: string = ''): number | undefined {
  const spent = rateLimit.split(/[,\n]/).filter((policy) => /;\s*r\s*=\s*0+\s*(?:;|$)/.test(policy));
  const waits = spent.flatMap((policy) => /;\s*t\s*=\s*(\d{1,9})/.exec(policy)?.slice(1).map(Number) ?? []);
  return waits.length > 0 ? Math.max(...waits) : undefined;
}

/** A file's SHA-256 or Git blob id. The Hub's own ETag is one too, but not that of a CDN or a redirect. */
export function hashIn(head: Head, mayUseEtag: boolean): string | undefined {
  const own =
    mayUseEtag && !isRedirect(head.status) && head.headers.has('x-repo-commit') ? header(head, 'etag') : undefined;
  return /^(?:W\/)?"?([\da-f]{40}|[\da-f]{64})"?$/i
    .exec(header(head, 'x-linked-etag') ?? own ?? '')?.[1]
    ?.toLowerCase();
}

/** The Hub's server. Its requests are those of the web source, which keeps the token from any other origin. */
export class Hub {
  /** With no `/` at its end. */
  readonly base: string;
  readonly origin: string;
  readonly api: ApiClient;
  readonly #web: Source;
  readonly #token: Token | undefined;

  constructor(core: EngineCore, env: NodeJS.ProcessEnv) {
    if (isOn(env.HF_HUB_OFFLINE))
      throw invalidInput('HF_HUB_OFFLINE is set, so the Hub is not asked. Unset it to download.');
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
      ...(this.#token && { authorization: `Bearer ${this.#token.value}` }),
      ...values,
    });
    const headers = typeof given === 'function' ? async (at: URL) => withToken(await given(at)) : withToken(given);
    return this.#web.locate(url, { headers, mirrorOf: undefined }) as Endpoint;
  }

  /** One attempt at the API. A repository that was renamed redirects. */
  async get(url: string, call: HubCall, signal: AbortSignal): Promise<{ json: unknown; head: Head }> {
    const endpoint = this.locate(url, call.headers);
    const body = new TextBody();
    const request: PageRequest = {
      mayFollow: () => true,
      readerFor: ({ verdict }) => (verdict?.kind === 'redirect' ? undefined : body),
    };
    const { response } = await this.api.request(endpoint, request, signal);
    if (response.verdict) throw this.#refusal(endpoint, call, response, /"error"\s*:\s*"([^"]*)/.exec(body.text)?.[1]);
    return { json: parseJson(body.text), head: response.head };
  }

  /** What a file's own URL tells of it. Undefined for anything but a file with a hash, which a listing may yet explain. */
  async look(call: HubCall, signal: AbortSignal): Promise<{ entry: FileEntry; commit: string } | undefined> {
    const endpoint = this.locate(this.urlOf(call.address), call.headers);
    const heads: Head[] = [];
    const request: PageRequest = {
      range: { start: 0, end: 1 },
      // A small file may lie at another path of the Hub, and only that tells its size.
      mayFollow: (to) => to.origin === this.origin && !heads.some(({ headers }) => headers.has('x-linked-size')),
      readerFor: ({ head }) => void heads.push(head),
    };
    const { response } = await this.api.request(endpoint, request, signal);
    const { verdict, content } = response;
    if (verdict?.failure.retryable) throw this.#refusal(endpoint, call, response);
    const first = (read: (head: Head) => string | undefined): string | undefined => heads.map(read).find(Boolean);
    const [commit, linked] = ['x-repo-commit', 'x-linked-size'].map((name) => first((head) => header(head, name)));
    const size = /^\d{1,15}$/.test(linked ?? '') ? Number(linked) : (content ?? verdict)!.size;
    const hex = first((head) => hashIn(head, false)) ?? hashIn(response.head, true);
    if (!isCommit(commit) || size === undefined || !hex) return undefined;
    const algorithm = hex.length === 64 ? 'sha256' : (`git-blob-${size}` as const);
    return { entry: { kind: 'file', path: '', size, checksum: { algorithm, hex } }, commit };
  }

  urlOf(address: HubAddress): string {
    return `${this.base}/${repoPath(address)}/resolve/${encodeRevision(address.revision)}/${encodePath(address.path)}`;
  }

  /** Puts what the Hub's own headers say into its verdict. */
  explain(address: HubAddress, { verdict, head }: FileResponse<Head>, inBody: string = ''): void {
    if (!verdict || verdict.kind === 'redirect' || isChallenge(head)) return;
    const { status } = head;
    const words = decodePercents(header(head, 'x-error-message') ?? '') || inBody;
    const [code, message] = this.#meaningOf(address, header(head, 'x-error-code'), status, words) ?? [];
    if (code && message)
      Object.assign(verdict, { kind: 'failed', failure: { code, message, retryable: false, status } });
    const { failure } = verdict;
    if (words) failure.message = withReason(failure.message, quoted(words, [this.#token?.value]));
    if (status !== 429) return;
    const seconds = secondsUntilQuota(head.headers.get('ratelimit'));
    if (seconds !== undefined) verdict.retryAfterMs = 1000 * seconds;
    if (seconds) failure.message += `, for ${formatDuration(seconds)}`;
    if (!this.#token) failure.message += '. The Hub allows more with a token in HF_TOKEN';
  }

  #refusal({ route }: Endpoint, { address }: HubCall, response: FileResponse<Head>, inBody?: string): BlockhaulError {
    this.explain(address, response, inBody);
    this.api.pause(route, response.verdict!);
    return fromFailure(response.verdict!.failure);
  }

  #meaningOf(
    address: HubAddress,
    code: string | undefined,
    status: number,
    words: string,
  ): [ErrorCode, string] | undefined {
    const from = this.#token?.from;
    const token = from ? `check that the token in ${from} may read it` : 'set HF_TOKEN';
    const page = `${this.base}/${repoPath(address)}`;
    if (from && status === 401 && (!code || /invalid (?:credentials|token)|expired|revoked/i.test(words))) {
      const without = 'For a public repository, set HF_HUB_DISABLE_IMPLICIT_TOKEN=1';
      return [
        'REFUSED',
        `the token in ${from} is not accepted, and may have expired. Make a new one at ${this.base}/settings/tokens. ${without}`,
      ];
    }
    if (status === 403 && /\btoken\b/i.test(words))
      return ['REFUSED', `the token may not read it. Change its permissions at ${this.base}/settings/tokens`];
    if (code === 'GatedRepo') return ['REFUSED', `the repository is gated. Accept its terms at ${page}, and ${token}`];
    if (code === 'RevisionNotFound') return ['NOT_FOUND', 'there is no such branch, tag or commit'];
    if (code === 'EntryNotFound') return ['NOT_FOUND', 'the repository has no such file or folder'];
    if (code !== 'RepoNotFound' && status !== 401)
      return [400, 403, 451].includes(status) && words
        ? ['REFUSED', `the Hub answered ${status}. See ${page}`]
        : undefined;
    const kinds = address.kind === 'models' ? ' (a dataset is hf://datasets/OWNER/NAME)' : '';
    return [
      code ? 'NOT_FOUND' : 'REFUSED',
      `the repository does not exist, or is private. Check its name${kinds}, or ${token}`,
    ];
  }
}

export const isHex = (value: unknown, digits: number): value is string =>
  typeof value === 'string' && value.length === digits && /^[\da-f]+$/.test(value);

export const isCommit = (value: unknown): value is string => isHex(value, 40);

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
