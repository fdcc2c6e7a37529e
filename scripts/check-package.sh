#!/usr/bin/env bash
# Installs the project as users do, from its tarball and from its git URL, outside the checkout, and downloads with each.
set -euo pipefail
checkout=$PWD
scratch=$(mktemp -d)
trap 'kill "${server:-}" 2>/dev/null; rm -rf "$scratch"' EXIT

head -c 40000000 /dev/urandom >"$scratch/source.bin"
node -e '
  const fs = require("node:fs"), body = fs.readFileSync(process.argv[1] + "/source.bin");
  const server = require("node:http").createServer((request, response) => {
    const [first, last] = request.headers.range.match(/\d+/g).map(Number), range = body.subarray(first, last + 1);
    response.writeHead(206, { etag: "\"1\"", "content-range": `bytes ${first}-${first + range.length - 1}/${body.length}` });
    setTimeout(() => response.end(range), 100);
  }).listen(0, "127.0.0.1", () => fs.writeFileSync(process.argv[1] + "/port", String(server.address().port)));
' "$scratch" &
server=$!

npm pack --silent --pack-destination "$scratch" >/dev/null
npx --no-install publint --strict "$scratch"/blockhaul-*.tgz
url="http://127.0.0.1:$(cat "$scratch/port")/source.bin"

for package in "$scratch"/blockhaul-*.tgz "git+file://$checkout"; do
  cd "$(mktemp -d -p "$scratch")"
  echo '{ "type": "module" }' >package.json
  npm install --silent "$package"
  npx --no-install blockhaul "$url" --proxy '' -o by-command.bin
  cat >use.ts <<'SOURCE'
import { download, type DownloadResult } from 'blockhaul';
import { openQueue } from 'blockhaul/fleet';
import { createNode } from 'blockhaul/peer';

let threads = 0;
process.on('worker', (worker) => worker.on('online', () => threads++).on('error', () => process.exit(1)));
const result: DownloadResult = await download(process.argv[2]!, { out: 'by-library.bin', proxy: false });
if (threads === 0) throw new Error(`no thread was started for ${result.path}`);
const node = await createNode({ home: 'home' });
await node.listen({ host: '127.0.0.1', port: 0 });
await node.close();
const complaint = await openQueue({ redis: 'redis://127.0.0.1:1' }).then(String, String);
if (!complaint.includes('npm install')) throw new Error(`without BullMQ: ${complaint}`);
SOURCE
  "$checkout/node_modules/.bin/tsc" use.ts --strict --module nodenext --types node --typeRoots "$checkout/node_modules/@types"
  node use.js "$url"
  cmp "$scratch/source.bin" by-command.bin
  cmp "$scratch/source.bin" by-library.bin
done
echo 'The tarball and the git URL both install and download.'
