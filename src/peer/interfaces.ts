import os from 'node:os';

/** This machine's IPv4 addresses on networks that are running. */
export function ipv4Interfaces(): os.NetworkInterfaceInfo[] {
  const all = Object.values(os.networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return all.filter(({ family }) => family === 'IPv4');
}
