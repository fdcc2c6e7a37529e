import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { afterAll } from 'vitest';

/** Throw-away certificates. `root` has issued all others, but for `deep`, which `middle` has. */
export function makeAuthority() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), 'blockhaul-authority-'));
  afterAll(() => fs.rmSync(dir, { recursive: true }));
  const run = (command: string) => execSync(command, { cwd: dir, stdio: 'ignore' });
  const newKey = (name: string) =>
    `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} -keyout ${name}.key`;
  run(`openssl req -x509 ${newKey('root')} -days 2 -out root.crt`);
  const here = 'subjectAltName=IP:127.0.0.1';
  for (const [name, issuer, days, extension] of [
    ['leaf', 'root', 2, here],
    ['expired', 'root', -1, here],
    ['other', 'root', 2, 'subjectAltName=DNS:other.test'],
    ['client', 'root', 2, 'extendedKeyUsage=clientAuth'],
    ['middle', 'root', 2, 'basicConstraints=critical,CA:TRUE'],
    ['deep', 'middle', 2, here],
  ] as const) {
    fs.writeFileSync(path.join(dir, 'extension'), extension);
    run(
      `openssl req ${newKey(name)} | openssl x509 -req -CA ${issuer}.crt -CAkey ${issuer}.key -CAcreateserial -days ${days} -extfile extension -out ${name}.crt`,
    );
  }
  const pathOf = (file: string) => path.join(dir, file);
  const pairOf = (name: string) => ({
    cert: fs.readFileSync(pathOf(`${name}.crt`), 'utf8'),
    key: fs.readFileSync(pathOf(`${name}.key`), 'utf8'),
  });
  return { pathOf, pairOf };
}
