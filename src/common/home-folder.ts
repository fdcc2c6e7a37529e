import path from 'node:path';
import envPaths from 'env-paths';

export const IDENTITY_FILE = 'identity.pem';
export const FRIENDS_FILE = 'friends.json';

/** The folder of a node's key and friends. */
export function homeFolder(given?: string): string {
  return path.resolve(given || process.env['BLOCKHAUL_HOME'] || envPaths('blockhaul', { suffix: '' }).config);
}

export function secretsIn(home: string): string[] {
  return [IDENTITY_FILE, FRIENDS_FILE].map((name) => path.join(home, name));
}
