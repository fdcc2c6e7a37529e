// The AWS CLI's settings: variables first, then the profile in its two files.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { awsFiles } from '../../common/config-files.js';
import { invalidInput } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { isWeb } from '../../common/url.js';
import type { EngineOptions } from '../../engine/options.js';

/** Settings by lower-case name. One that is indented below `s3 =` is `s3.NAME`. */
export type Section = Map<string, string>;

export interface Profile {
  name: string;
  values: Section;
  /** Those of them that are in the credentials file. */
  keys: Section | undefined;
  /** Its `services` section. */
  services: Section | undefined;
}

export interface S3Settings {
  region: string;
  /** Of a store other than AWS. */
  endpoint: URL | undefined;
  addressingStyle: string | undefined;
  caFile: string | undefined;
}

/** It becomes part of a host name and of a header. */
export const isRegion = (text: string): boolean => /^[\w-]{1,64}$/.test(text);

export function parseIni(text: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  let section: Section | undefined;
  let parent: { name: string; indent: number } | undefined;
  for (const line of text.split(/\r\n?|\n/)) {
    const title = /^\s*\[([^\]]*)\]/.exec(line)?.[1]?.replace(/["']/g, '').trim().replace(/\s+/g, ' ');
    if (title !== undefined) {
      sections.set(title, (section = sections.get(title) ?? new Map()));
      parent = undefined;
      continue;
    }
    const [, blanks = '', key, rest = ''] = /^(\s*)([\w.-]+)\s*[=:](.*)$/s.exec(line) ?? [];
    if (key === undefined) continue;
    const name = key.toLowerCase();
    // A command has quotes and marks of its own.
    const value =
      name === 'credential_process'
        ? rest.trim()
        : rest
            .replace(/\s[#;].*/s, '')
            .trim()
            .replace(/^(["'])(.*)\1$/, '$2');
    if (parent && blanks.length <= parent.indent) parent = undefined;
    if (value !== '') section?.set(parent ? `${parent.name}.${name}` : name, value);
    else parent ??= { name, indent: blanks.length };
  }
  return sections;
}

function readIni(file: string): Map<string, Section> {
  return parseIni(fs.existsSync(file) && file !== os.devNull ? readTextFile(path.normalize(file)) : '');
}

/** What the user has set for this run. It wins over variables and files. */
export type S3Options = Pick<EngineOptions, 'profile' | 'region' | 'endpointUrl'>;

export function readProfile(env: NodeJS.ProcessEnv, { profile }: S3Options = {}): Profile {
  const name = profile || env.AWS_PROFILE || env.AWS_DEFAULT_PROFILE || 'default';
  const files = awsFiles(env);
  const config = readIni(files.config);
  const settings = config.get(`profile ${name}`) ?? (name === 'default' ? config.get(name) : undefined);
  const keys = readIni(files.credentials).get(name);
  if (!settings && !keys && name !== 'default') {
    const advice = `Check ${profile ? '--profile' : 'AWS_PROFILE'}.`;
    throw invalidInput(`The AWS profile "${name}" is in neither the config nor the credentials file. ${advice}`);
  }
  const values = new Map([...(settings ?? []), ...(keys ?? [])]);
  return { name, values, keys, services: config.get(`services ${values.get('services')}`) };
}

export function readSettings(env: NodeJS.ProcessEnv, options: S3Options = {}): S3Settings {
  const { values, services } = readProfile(env, options);
  const region = options.region || env.AWS_REGION || env.AWS_DEFAULT_REGION || values.get('region') || 'us-east-1';
  if (!isRegion(region)) throw invalidInput(`"${region}" is not a region. Give --region one such as eu-west-1.`);
  const isIgnored = /^true$/i.test(
    env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS || (values.get('ignore_configured_endpoint_urls') ?? ''),
  );
  const configured =
    env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || services?.get('s3.endpoint_url') || values.get('endpoint_url');
  const written = options.endpointUrl ?? (isIgnored ? undefined : configured);
  const endpoint = written === undefined ? undefined : URL.parse(written);
  if (endpoint === null || (endpoint && !isWeb(endpoint))) {
    throw invalidInput('The S3 endpoint is not a URL. Write it in full, as in --endpoint-url https://host:9000.');
  }
  const caFile = env.AWS_CA_BUNDLE || values.get('ca_bundle');
  return { region, endpoint, addressingStyle: values.get('s3.addressing_style'), caFile };
}
