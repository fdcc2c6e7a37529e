import { BlockhaulError, protocolError, type ErrorCode } from '../common/errors.js';
import { quoted } from '../common/text.js';
import { REPLY, STATUS, type Reply } from './packets.js';

const MEANINGS: Readonly<Record<number, [ErrorCode, string]>> = {
  [STATUS.noSuchFile]: ['NOT_FOUND', 'A path starts at the root; for one below the home folder, write /~/PATH'],
  [STATUS.denied]: ['REFUSED', 'Check that this user may read it'],
};

/** A STATUS packet in place of what was asked for. The message is a clause. */
export class SftpRefusal extends BlockhaulError {
  readonly reply: number;
  /** The message without its advice. */
  readonly answer: string;

  constructor(status: number, words: string) {
    const [code, advice] = MEANINGS[status] ?? ['REFUSED'];
    const answer = `the server answered ${words ? quoted(words) : `with status ${status}`}`;
    super(code, advice ? `${answer}. ${advice}` : answer);
    this.answer = answer;
    this.reply = status;
  }
}

export const isEndOfFile = (error: unknown): boolean => error instanceof SftpRefusal && error.reply === STATUS.eof;

/** For a reply that is not of the expected type. */
export function refusalIn(reply: Reply): BlockhaulError {
  if (reply.type !== REPLY.status) return protocolError('an SFTP reply of the wrong type');
  // Some servers leave the words out.
  return new SftpRefusal(reply.uint32(), reply.isAtEnd ? '' : reply.bytes().toString());
}

/** `ssh` did not get as far as SFTP, and would not on another try. */
export class LoginRefusal extends BlockhaulError {
  constructor(code: ErrorCode, clause: string) {
    super(code, clause, { retryable: false });
  }
}

/** What `ssh` says, and what follows from it. The first that fits counts. `LOGIN` stands for the command that logs in. */
const SSH_FAULTS: readonly [sign: RegExp, code: ErrorCode, advice: string][] = [
  [
    /IDENTIFICATION HAS CHANGED|host key for \S+ has changed|REVOKED HOST KEY/i,
    'UNTRUSTED',
    'Its host key is not the known one, so it may be another machine. If its owner confirms a new key, run "LOGIN", which tells how to remove the old one',
  ],
  [
    /Host key verification failed/i,
    'UNTRUSTED',
    'Its host key is not known. To accept it, run "LOGIN" once, check the fingerprint, and answer yes',
  ],
  [
    /Permission denied \(|Too many authentication failures|No more authentication methods/i,
    'REFUSED',
    'No password can be typed here. Add a key with ssh-copy-id, load it with ssh-add, and check that "LOGIN" asks for nothing',
  ],
  [/subsystem request failed/i, 'REFUSED', 'The server does not offer SFTP'],
  [/Could not resolve hostname(?!.*(?:Temporary failure|Try again))/i, 'NETWORK', 'Check the host name'],
  [/Unable to negotiate/i, 'UNTRUSTED', 'To use such a server all the same, allow its algorithm in ~/.ssh/config'],
  [
    /Bad configuration option|bad configuration options|Bad owner or permissions|Can't open user config|(?:unknown|illegal) option|^usage: /im,
    'INVALID_INPUT',
    'Check ~/.ssh/config and BLOCKHAUL_SSH',
  ],
];

/** Why `ssh` has ended, from what it wrote to standard error. */
export function sshFailure(said: string, login: string, hasLoggedIn: boolean): BlockhaulError {
  const lines = said.split(/[\r\n]+/).filter((line) => /\w/.test(line) && !/^(?:Warning: Perm|debug\d)/.test(line));
  // A shared connection that is full makes ssh log in afresh, which may then fail though fewer connections would work.
  const mayMend = hasLoggedIn || /Session open refused by peer/.test(said);
  for (const [sign, code, advice] of mayMend ? [] : SSH_FAULTS) {
    const line = lines.find((each) => sign.test(each))?.replace(/^[@\s]+|[@\s]+$/g, '');
    if (line) return new LoginRefusal(code, `ssh said ${quoted(line)}. ${advice.replace('LOGIN', () => login)}`);
  }
  const last = lines.at(-1);
  return new BlockhaulError('NETWORK', last ? `ssh said ${quoted(last)}` : 'the connection was closed');
}
