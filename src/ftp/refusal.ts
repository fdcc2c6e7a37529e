import { BlockhaulError, type ErrorCode } from '../common/errors.js';

export interface FtpReply {
  code: number;
  message: string;
}

/** Servers that are full say so with 421, or with the code of a wrong password. */
const FULL = /too many|maximum|limit|already (?:connected|logged)|try (?:again )?later/i;
const WANTS_TLS = /\b(?:ssl|tls|encrypt)/i;

function meaningOf({ code, message }: FtpReply): [ErrorCode, string] {
  if (code === 421 || (code === 530 && FULL.test(message))) return ['SERVER_ERROR', 'it takes no more connections'];
  if (code >= 500 && /must|requir/i.test(message) && WANTS_TLS.test(message))
    return ['REFUSED', 'it wants TLS. Use ftps://'];
  if (code === 530 || code === 332) return ['REFUSED', 'login refused. Give credentials in the URL or in .netrc'];
  if (code === 550) return ['NOT_FOUND', 'not found, or not readable. Check the URL'];
  if (code === 425) return ['NETWORK', 'the data connection could not be made'];
  if (code === 426) return ['NETWORK', 'the data connection broke'];
  return [code >= 500 ? 'REFUSED' : code >= 400 ? 'SERVER_ERROR' : 'PROTOCOL', ''];
}

/** A reply that turns a command down. The message is a clause, and never repeats the server's own wording. */
export class FtpRefusal extends BlockhaulError {
  readonly reply: number;

  constructor(reply: FtpReply, [code, meaning]: [ErrorCode, string] = meaningOf(reply)) {
    super(code, `the server answered ${reply.code}${meaning && `, ${meaning}`}`);
    this.reply = reply.code;
  }

  get isBusy(): boolean {
    return this.code === 'SERVER_ERROR' && (this.reply === 421 || this.reply === 530);
  }
}
