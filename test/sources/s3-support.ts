import fs from 'node:fs';
import path from 'node:path';
import { runCli } from '../support/cli.js';
import { tempDir } from '../support/files.js';
import { startS3, type S3Call } from '../support/mock-s3.js';

export async function setUp(objects: Record<string, Buffer>, fault?: (call: S3Call) => unknown) {
  const s3 = await startS3(objects, fault);
  const cwd = tempDir();
  const run = (args: string[], env: Record<string, string> = s3.env) => runCli(args, { cwd, env });
  const get = (...args: string[]) => run(['get', '-d', 'out', ...args]);
  const put = (name: string, content: string | Buffer) => {
    fs.mkdirSync(path.dirname(path.join(cwd, name)), { recursive: true });
    fs.writeFileSync(path.join(cwd, name), content);
  };
  return { ...s3, cwd, out: path.join(cwd, 'out'), run, get, put };
}
