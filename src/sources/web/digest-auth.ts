// Digest authentication (RFC 7616).
import type { Credentials } from '../../common/url.js';

const HASHES: Readonly<Record<string, string>> = { 'SHA-512-256': 'sha512-256', 'SHA-256': 'sha256', MD5: 'md5' };
const PART = /([\w!#$%&'*+.^`|~-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

export type Challenge = Map<string, string>;

/** Each challenge of WWW-Authenticate by its parameters, with `scheme` among them in lower case. */
export function parseChallenges(header: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const [, name, quoted, bare] of header.matchAll(PART)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    if (value === undefined) challenges.push(new Map([['scheme', name!.toLowerCase()]]));
    else if (name!.toLowerCase() !== 'scheme') challenges.at(-1)?.set(name!.toLowerCase(), value);
  }
  return challenges;
}

const algorithmOf = (challenge: Challenge): string => (challenge.get('algorithm') ?? 'MD5').toUpperCase();
const hashOf = (challenge: Challenge): string | undefined => HASHES[algorithmOf(challenge).replace(/-SESS$/, '')];
// oxlint-disable-next-line no-control-regex
const quoted = (text: string): string => `"${text.replace(/[\0-\x1f]/g, '').replace(/["\\]/g, '\\$&')}"`;
const asBytes = (text: string): string => Buffer.from(text).toString('latin1');

/** Answers one challenge, for any number of requests. */
export class DigestSession {
  readonly #challenge: Challenge;
  #count = 0;

  private constructor(challenge: Challenge) {
    this.#challenge = challenge;
  }

  /** For the first challenge that it can answer, which is the one that the server prefers. */
  static for(challenges: readonly Challenge[]): DigestSession | undefined {
    const usable = challenges.find((each) => each.get('scheme') === 'digest' && each.has('nonce') && hashOf(each));
    return usable && new DigestSession(usable);
  }

  /** The password was right, and only the nonce was too old. */
  get isStale(): boolean {
    return this.#challenge.get('stale')?.toLowerCase() === 'true';
  }

  /** `cnonce` is given only by tests of known answers. */
  authorization({ user, password }: Credentials, method: string, target: string, cnonce?: string): string {
    const crypto = process.getBuiltinModule('node:crypto');
    const challenge = this.#challenge;
    const hash = (...parts: string[]): string =>
      crypto.createHash(hashOf(challenge)!).update(parts.join(':'), 'latin1').digest('hex');
    const [realm = '', nonce = '', opaque, offered] = ['realm', 'nonce', 'opaque', 'qop'].map((name) =>
      challenge.get(name),
    );
    const qop = offered && (offered.split(/[\s,]+/).includes('auth') ? 'auth' : 'auth-int');
    const count = (++this.#count).toString(16).padStart(8, '0');
    cnonce ??= crypto.randomBytes(16).toString('hex');
    let secret = hash(asBytes(user), realm, asBytes(password));
    if (algorithmOf(challenge).endsWith('-SESS')) secret = hash(secret, nonce, cnonce);
    const request = qop === 'auth-int' ? hash(method, target, hash('')) : hash(method, target);
    const hidesUser = challenge.get('userhash')?.toLowerCase() === 'true';
    const fields = [
      `username=${quoted(hidesUser ? hash(asBytes(user), realm) : asBytes(user))}`,
      `realm=${quoted(realm)}`,
      `uri=${quoted(target)}`,
      `algorithm=${algorithmOf(challenge).replace('SESS', 'sess')}`,
      `nonce=${quoted(nonce)}`,
      qop && `nc=${count}, cnonce="${cnonce}", qop=${qop}`,
      `response="${qop ? hash(secret, nonce, count, cnonce, qop, request) : hash(secret, nonce, request)}"`,
      opaque !== undefined && `opaque=${quoted(opaque)}`,
      hidesUser && 'userhash=true',
    ];
    return `Digest ${fields.filter(Boolean).join(', ')}`;
  }
}
