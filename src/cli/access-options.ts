import type { Command } from 'commander';
import { invalidInput } from '../common/errors.js';
import { readTextFile } from '../common/text-file.js';
import type { EngineOptions } from '../engine/options.js';
import { headersFrom } from './values.js';

export interface AccessFlags {
  header?: string[];
  cacert?: string;
  proxy?: string;
  cookies?: string;
  signRequest?: boolean;
}

export function addAccessOptions(command: Command): Command {
  return command
    .optionsGroup('Access:')
    .option('-H, --header <line...>', "extra request header, as 'Name: value'")
    .option('--cacert <file>', 'trust these certificates instead of the built-in ones')
    .option('--proxy <url>', "an http, https, socks5 or socks5h proxy; '' for none")
    .option('--cookies <file>', 'send the cookies in this Netscape-format file')
    .option('--no-sign-request', 'read a public S3 bucket without credentials');
}

function readCertificates(file: string): string {
  const text = readTextFile(file)
    .replace(/^[ \t]+|[ \t]+$/gm, '')
    .replace(/\n+/g, '\n');
  if (text.includes('CERTIFICATE-----')) return text;
  throw invalidInput(`${file} holds no certificate in PEM form. Convert it with: openssl x509 -inform der -in FILE`);
}

export function accessOptionsFrom({ cacert, proxy, cookies, signRequest }: AccessFlags): EngineOptions {
  return {
    ca: cacert === undefined ? undefined : readCertificates(cacert),
    proxy: proxy === '' ? false : proxy,
    cookieFile: cookies,
    noSignRequest: signRequest === false,
  };
}

export function headersOf({ header }: AccessFlags): Record<string, string> | undefined {
  return header && headersFrom(header);
}
