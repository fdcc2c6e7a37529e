import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import readline from 'node:readline';
import { styleText } from 'node:util';
import { printable } from '../../common/text.js';
import { print, say } from '../commands/peer-shared.js';

/** Every line of a message begins with its sender's name, so that none can pass for someone else's. */
function linesOf(name: string, text: string): string[] {
  return text.split(/\r?\n/).map((line) => `${printable(name)}: ${printable(line.replaceAll('\t', '    '))}`);
}

/** A background job that touched the terminal's input would be stopped, and its transfers with it. */
function isInForeground(): boolean {
  try {
    const stat = fs.existsSync('/proc/self/stat') && fs.readFileSync('/proc/self/stat', 'utf8');
    const [group, foreground] = stat
      ? (/\) \S+ \d+ (\d+) \d+ -?\d+ (-?\d+) [^)]*$/.exec(stat)?.slice(1) ?? [])
      : execFileSync('ps', ['-o', 'pgid=,tpgid=', '-p', String(process.pid)], { encoding: 'utf8' })
          .trim()
          .split(/\s+/);
    return group === foreground || foreground === '-1';
  } catch {
    return true;
  }
}

export function canConverse(): boolean {
  return process.stdin.isTTY && process.stdout.isTTY && process.stderr.isTTY && isInForeground();
}

/** Where chat is shown. With a prompt, lines that arrive go above what is being typed. */
export class ChatScreen {
  #editor: readline.Interface | undefined;

  /** Reads typed lines until Ctrl-D or `close`. Ctrl-C keeps its meaning. */
  converse(prompt: string, onLine: (line: string) => void): Promise<void> {
    const editor = readline.createInterface({ input: process.stdin, output: process.stdout, prompt });
    this.#editor = editor;
    editor.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
    editor.on('SIGCONT', () => (isInForeground() ? editor.prompt(true) : editor.close()));
    editor.on('line', (line) => {
      if (line.trim() !== '') onLine(line);
      editor.prompt(true);
    });
    editor.prompt();
    return new Promise((resolve) => {
      editor.once('close', () => {
        this.#editor = undefined;
        process.stdout.write('\r\u001b[K');
        resolve();
      });
    });
  }

  get isTyping(): boolean {
    return Boolean(this.#editor?.line);
  }

  setPrompt(prompt: string): void {
    this.#around(() => this.#editor?.setPrompt(prompt));
  }

  /** Resolves once it is written: only then is the message confirmed to its sender. */
  show(name: string, text: string): Promise<void> {
    const hasColors = this.#editor !== undefined && process.stdout.hasColors();
    const lines = linesOf(name, text).map((line) =>
      hasColors ? line.replace(/^.*?:/, (who) => styleText('cyan', who)) : line,
    );
    return this.#around(() => print(`${lines.join('\n')}\n`));
  }

  note(line: string): void {
    this.#around(() => say(line));
  }

  close(): void {
    this.#editor?.close();
  }

  #around<T>(write: () => T): T {
    const editor = this.#editor;
    if (!editor) return write();
    const { rows } = editor.getCursorPos();
    readline.moveCursor(process.stdout, 0, -rows);
    process.stdout.write('\r\u001b[J');
    const written = write();
    // The editor redraws from as many rows up as its line had wrapped.
    process.stdout.write('\n'.repeat(rows));
    editor.prompt(true);
    return written;
  }
}
