// Where the files lie that Blockhaul reads without being told to.
import os from 'node:os';
import path from 'node:path';

const inHome = (file: string): string => file.replace(/^~(?=[\\/])/, () => os.homedir());

export function usualNetrcFile(): string {
  return process.env.NETRC || path.join(os.homedir(), '.netrc');
}

export function awsFiles(env: NodeJS.ProcessEnv): { config: string; credentials: string } {
  return {
    config: inHome(env.AWS_CONFIG_FILE || '~/.aws/config'),
    credentials: inHome(env.AWS_SHARED_CREDENTIALS_FILE || '~/.aws/credentials'),
  };
}

export function hubTokenFile(env: NodeJS.ProcessEnv): string {
  const home = env.HF_HOME || path.join(env.XDG_CACHE_HOME || '~/.cache', 'huggingface');
  const file = env.HF_TOKEN_PATH || path.join(home, 'token');
  return inHome(
    file.replace(/\$(\w+)|\$\{(\w+)\}/g, (whole, plain?: string, braced?: string) => env[plain ?? braced!] ?? whole),
  );
}
