import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';
import { tempDir } from './files.js';

/** Runs a module that has `fs`, `download` and `Engine`, in a process of its own. */
export function runProgram(body: string, cwd = tempDir()) {
  const library = JSON.stringify(path.resolve(import.meta.dirname, '../../dist/src/index.js'));
  const source = `import fs from 'node:fs'; import { download, Engine } from ${library};\n${body}`;
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', source], {
    cwd,
    env: {},
    timeout: 50_000,
  });
}
