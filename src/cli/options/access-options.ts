import { InvalidArgumentError, Option, type Command } from 'commander';
import { invalidInput } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import type { EngineOptions } from '../../engine/options.js';
import { headersFrom } from './values.js';

export interface AccessFlags {
  header?: string[];
  cacert?: string;
  proxy?: string;
  cookies?: string;
  signRequest?: boolean;
  profile?: string;
  region?: string;
  endpointUrl?: string;
  requestPayer?: boolean;
  etagCheck?: boolean;
  range?: { start: number; end?: number };
  user?: string;
  userAgent?: string;
  insecure?: boolean;
  cert?: string;
  key?: string;
  'http1.1'?: boolean;
}

export function addAccessOptions(command: Command): Command {
  if (command.name() === 'get') {
    const range = new Option('--range <first-last>', 'only these bytes of one file, counted from 0').argParser(
      byteRange,
    );
    command.addOption(
      range.helpGroup('One file:').conflicts(['input', 'checksums', 'failures', 'keepFolders', 'recursive']),
    );
  }
  return command
    .optionsGroup('Access:')
    .option('-H, --header <line...>', "extra request header, as 'Name: value'")
    .option('--cacert <file>', 'trust these certificates instead of the built-in ones')
    .option('--cert <file>', 'a client certificate in PEM form')
    .option('--key <file>', 'its key, if that is in another file')
    .option('--insecure', "accept any server's certificate, and old TLS; never a peer's")
    .option('-u, --user <user:password>', 'for Basic or Digest authentication')
    .option('-U, --user-agent <agent>', 'the User-Agent header')
    .option('--http1.1', 'never use HTTP/2')
    .option('--proxy <url>', "an http, https, socks5 or socks5h proxy; '' for none")
    .option('--cookies <file>', 'send the cookies in this Netscape-format file')
    .optionsGroup('S3:')
    .option('--no-sign-request', 'read a public bucket without credentials')
    .option('--profile <name>', 'the AWS profile')
    .option('--region <name>', 'the region of the bucket')
    .option('--endpoint-url <url>', 'a store other than AWS')
    .option('--request-payer', 'agree to pay for a Requester Pays bucket')
    .option('--no-etag-check', 'for a store whose ETags are no MD5');
}

function readCertificates(file: string): string {
  const text = readTextFile(file)
    .replace(/^[ \t]+|[ \t]+$/gm, '')
    .replace(/\n+/g, '\n');
  if (text.includes('CERTIFICATE-----')) return text;
  throw invalidInput(`${file} holds no certificate in PEM form. Convert it with: openssl x509 -inform der -in FILE`);
}

export function accessOptionsFrom(flags: AccessFlags): EngineOptions {
  const { cacert, cert, key, insecure, user, proxy, cookies, signRequest, profile, region, endpointUrl, requestPayer } =
    flags;
  if (user?.includes(':') === false)
    throw invalidInput('-u takes USER:PASSWORD, and does not prompt. .netrc keeps a password off the command line.');
  if (insecure)
    process.stderr.write('Warning: with --insecure, anyone on the way can read and change what is fetched.\n');
  return {
    ca: cacert === undefined ? undefined : readCertificates(cacert),
    cert: cert === undefined ? undefined : readCertificates(cert),
    key: key === undefined ? undefined : readTextFile(key),
    insecure,
    auth: user,
    http1Only: flags['http1.1'],
    proxy: proxy === '' ? false : proxy,
    cookieFile: cookies,
    noSignRequest: signRequest === false,
    profile,
    region,
    endpointUrl,
    requestPayer,
    noEtagCheck: flags.etagCheck === false,
  };
}

export function headersOf({ header = [], userAgent }: AccessFlags): Record<string, string> | undefined {
  const lines =
    userAgent === undefined
      ? header
      : [...header.filter((line) => !/^user-agent\s*:/i.test(line)), `User-Agent: ${userAgent}`];
  return lines.length > 0 ? headersFrom(lines) : undefined;
}

function byteRange(text: string): { start: number; end?: number } {
  const [, first, last] = /^(\d{1,16})-(\d{0,16})$/.exec(text) ?? [];
  if (first && (!last || Number(last) >= Number(first)))
    return { start: Number(first), end: last ? Number(last) : undefined };
  throw new InvalidArgumentError('Give the first and the last byte, as in 0-1023, or only the first, as in 1024-.');
}
