import { invalidInput, type Failure } from '../../common/errors.js';
import { decodePath, encodePath } from '../../common/paths.js';
import { maskUrl } from '../../common/text.js';
import { bareHost, parseUrl } from '../../common/url.js';
import { wildcardAdvice } from '../wildcards.js';

// ssh hands both to a shell where a config file has a ProxyCommand, so they hold nothing that a shell would act on.
const HOST = /^(?:\w[\w.+-]*|[\da-f]*:[\da-f:.]*)$/i;
const USER = /^[\p{L}\p{N}_][\p{L}\p{N}_.@+=,:\\-]*(?<!\\)$/u;

export interface SftpAddress {
  /** The URL up to its path. */
  base: string;
  host: string;
  /** Empty where the config of ssh is to decide. */
  port: string;
  user: string;
  /** Relative to the home folder, unless it starts with a slash. */
  path: string;
}

export function parseSftpUrl(text: string): SftpAddress {
  const { url } = parseUrl(text);
  const refuse = (why: string): Error => invalidInput(`Cannot fetch ${maskUrl(url)}: ${why}.`);
  const [host, user] = [bareHost(url), decodePath(url.username)];
  if (url.password) throw refuse('SFTP logs in with a key, and takes no password. Add a key with ssh-copy-id');
  if (!HOST.test(host)) throw refuse('its host is not a plain name or address');
  if (user && !USER.test(user)) throw refuse('its user name is not a plain one. Set it as User in ~/.ssh/config');
  // There are no queries or fragments, so their marks are part of a name.
  const written = url.href.replace(/^sftp:\/\/[^/?#]*/, '').replace(/\/+/g, '/');
  const path = decodePath(written.replace(/^\/~(?:\/|$)/, '').replace(/(?<=.)\/$/, ''));
  if (path.includes('\0') || /^[?#]/.test(written)) throw refuse('its path is not valid');
  return { base: `sftp://${user && `${url.username}@`}${url.host}`, host, port: url.port, user, path };
}

export function formatSftpUrl({ base }: Pick<SftpAddress, 'base'>, path: string): string {
  return base + (path.startsWith('/') ? encodePath(path).replace(/^\/~/, '/%7E') : `/~/${encodePath(path)}`);
}

export function withWildcardAdvice(failure: Failure, server: Pick<SftpAddress, 'base'>, path: string): Failure {
  const advice = failure.code === 'NOT_FOUND' && wildcardAdvice(path, (folder) => formatSftpUrl(server, folder));
  return advice ? { ...failure, message: `there is no such file. ${advice}` } : failure;
}
