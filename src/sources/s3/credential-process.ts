import { execFile } from 'node:child_process';
import { commandWords } from '../../common/command-words.js';
import { BlockhaulError } from '../../common/errors.js';
import { quoted } from '../../common/text.js';
import type { AwsKeys } from './keys.js';

function keysIn(output: string): AwsKeys | undefined {
  let fields: Record<string, unknown>;
  try {
    fields = Object(JSON.parse(output)) as typeof fields;
  } catch {
    return undefined;
  }
  const [accessKeyId, secretAccessKey, sessionToken, until] = [
    'AccessKeyId',
    'SecretAccessKey',
    'SessionToken',
    'Expiration',
  ].map((name) => (typeof fields[name] === 'string' && fields[name]) || undefined);
  if (fields.Version !== 1 || !accessKeyId || !secretAccessKey) return undefined;
  return {
    accessKeyId,
    secretAccessKey,
    sessionToken,
    expiration: Date.parse(until ?? '') ? new Date(until!) : undefined,
  };
}

/** Runs a profile's `credential_process`, without a shell, as the AWS CLI does. Its output is a secret, and never shown. */
export function keysOfProcess(command: string, profile: string): Promise<AwsKeys> {
  const what = `credential_process of the AWS profile "${profile}"`;
  const [program = '', ...args] = commandWords(command, `The ${what}`);
  return new Promise((resolve, reject) => {
    execFile(program, args, { windowsHide: true }, (error, output, said) => {
      const keys = error ? undefined : keysIn(output);
      if (keys) return resolve(keys);
      const why = error
        ? `failed with ${said.trim() ? quoted(said) : (error.code ?? error.signal)}`
        : 'printed no credentials of version 1';
      reject(new BlockhaulError('REFUSED', `the ${what} ${why}. Check that it works by itself`));
    }).stdin?.end();
  });
}
