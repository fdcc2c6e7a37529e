import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Readable } from 'node:stream';
import { messageOf, systemCode, type BlockhaulError } from '../common/errors.js';
import { IS_NODE } from '../common/runtime.js';
import { PIECE_BYTES } from '../net/batcher.js';
import type { SshSettings } from '../net/route.js';
import { LoginRefusal, sshFailure } from './refusal.js';

/** As `sftp` sets them: what a config file has for a shell would break this session, or be done once for each. A failure is known only by what is logged. */
const OPTIONS = [
  'BatchMode=yes',
  'ClearAllForwardings=yes',
  'ControlMaster=no',
  'ForwardAgent=no',
  'ForwardX11=no',
  'LogLevel=INFO',
  'PermitLocalCommand=no',
  'RemoteCommand=none',
  'RequestTTY=no',
].map((option) => `-o${option}`);
const MOST_SAID = 8_192;
/** A jump host's process may keep standard error open. */
const LAST_WORDS_MS = 500;

// Every chunk is dealt with before the next read, so all the processes of a thread share one buffer.
let readBuffer: Buffer | undefined;

/**
 * Node gives a child's pipe a new buffer of 64 KiB for each read, which costs a quarter of the speed, and has no option
 * against that. So the pipe goes to a socket that has `onread`.
 */
function follow(stdout: Readable, onBytes: (bytes: Buffer) => void): Readable {
  const pipe = stdout as Readable & { _handle?: object | null };
  const { _handle: handle } = pipe;
  if (!IS_NODE || !handle) return stdout.on('data', onBytes);
  const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(PIECE_BYTES));
  const callback = (length: number): boolean => (onBytes(buffer.subarray(0, length)), true);
  pipe._handle = null;
  return new Socket({ handle, writable: false, onread: { buffer, callback } } as SocketConstructorOpts).resume();
}

export interface SshListener {
  /** The bytes are valid only during the call. */
  onBytes(bytes: Buffer): void;
  onEnd(explain: (hasLoggedIn: boolean) => BlockhaulError): void;
}

/** One `ssh` that runs the SFTP subsystem. It does not keep the process alive. */
export class SshProcess {
  readonly #child: ChildProcessWithoutNullStreams;
  /** Undefined if it could not be started. */
  readonly #output: Readable | undefined;
  #said = '';

  constructor({ command: [program, ...own], options, host }: SshSettings, listener: SshListener) {
    // No shell is run, and nothing after `--` is taken for an option.
    const args = [...own, ...OPTIONS, ...options, '-s', '--', host, 'sftp'];
    const child = (this.#child = spawn(program!, args, { windowsHide: true }));
    child.on('error', (error) => listener.onEnd(() => cannotRun(program!, error)));
    if (child.pid === undefined) return;
    const login = [own.length > 0 || program !== 'ssh' ? '$BLOCKHAUL_SSH' : 'ssh', ...options, host].join(' ');
    const end = (): void => listener.onEnd((hasLoggedIn) => sshFailure(this.#said, login, hasLoggedIn));
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.#said = (this.#said + text).slice(-MOST_SAID)));
    this.#output = follow(child.stdout, (bytes) => listener.onBytes(bytes)).on('close', () => {
      if (child.stderr.closed) return end();
      child.stderr.on('close', end);
      setTimeout(end, LAST_WORDS_MS).unref();
    });
    for (const stream of [child.stdin, this.#output, child.stderr]) (stream as Socket).on('error', () => {}).unref?.();
    child.unref();
  }

  write(bytes: Buffer): void {
    this.#child.stdin?.write(bytes);
  }

  setFlowing(isFlowing: boolean): void {
    if (isFlowing) this.#output?.resume();
    else this.#output?.pause();
  }

  close(): void {
    if (!this.#output) return;
    for (const stream of [this.#child.stdin, this.#output, this.#child.stderr]) stream.destroy();
    this.#child.kill();
  }
}

export function cannotRun(program: string, error: unknown): BlockhaulError {
  const why = systemCode(error) === 'ENOENT' ? 'it was not found' : messageOf(error);
  const advice = 'Install the OpenSSH client (openssh-client on Debian), or name the program in BLOCKHAUL_SSH';
  return new LoginRefusal('INVALID_INPUT', `SFTP needs the program ${program}, and ${why}. ${advice}`);
}
