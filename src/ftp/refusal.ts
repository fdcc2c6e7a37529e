import { BlockhaulError, type ErrorCode } from '../common/errors.js';
import { fromNative } from '../common/paths.js';
import { quoted } from '../common/text.js';

export interface FtpReply {
  code: number;
  message: string;
}

/** Servers that are full say so with 421, or with the code of a wrong password. */
const FULL = /too many|maximum|limit|already (?:connected|logged)|try (?:again )?later/i;
const DENIED = /\b(?:permission|access)(?: is)? denied|not allowed|forbidden/i;
const WANTS_TLS = /\b(?:ssl|tls|encrypt)/i;

function meaningOf({ code, message }: FtpReply): [ErrorCode, string] {
  if (code === 421 || (code === 530 && FULL.test(message))) return ['SERVER_ERROR', 'it takes no more connections'];
  if (code >= 500 && /must|requir/i.test(message) && WANTS_TLS.test(message))
    return ['REFUSED', 'it wants TLS. Use ftps://'];
  if (code === 530 || code === 332) return ['REFUSED', 'login refused. Give credentials in the URL or in .netrc'];
  if (code === 550 && DENIED.test(message)) return ['REFUSED', 'it may not be read'];
  if (code === 550) return ['NOT_FOUND', 'not found, or not readable. Check the URL'];
  if (code === 425) return ['NETWORK', 'the data connection could not be made'];
  if (code === 426) return ['NETWORK', 'the data connection broke'];
  return [code >= 500 ? 'REFUSED' : code >= 400 ? 'SERVER_ERROR' : 'PROTOCOL', ''];
}

/** The words of a reply, without the code that begins its lines. */
export function wordsOf({ message }: FtpReply): string {
  return fromNative(Buffer.from(message.replace(/^\d{3}(?:[ -]|$)/gm, ''), 'latin1')).trim();
}

/** A reply that turns a command down. The message is a clause. */
export class FtpRefusal extends BlockhaulError {
  readonly reply: number;
  readonly answer: FtpReply;

  constructor(reply: FtpReply, [code, meaning]: [ErrorCode, string] = meaningOf(reply)) {
    const words = wordsOf(reply);
    super(code, `the server answered ${reply.code}${words && ` ${quoted(words)}`}${meaning && `, ${meaning}`}`);
    this.answer = reply;
    this.reply = reply.code;
  }

  get isBusy(): boolean {
    return this.code === 'SERVER_ERROR' && (this.reply === 421 || this.reply === 530);
  }
}
