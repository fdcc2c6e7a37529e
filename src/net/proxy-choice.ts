import net from 'node:net';
import { invalidInput } from '../common/errors.js';
import { maskUrl } from '../common/text.js';

type Environment = Readonly<Record<string, string | undefined>>;

const PROXY_SCHEMES = new Set(['http:', 'https:', 'socks:', 'socks5:', 'socks5h:']);

export function parseProxy(text: string): URL {
  const proxy = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (proxy?.hostname && PROXY_SCHEMES.has(proxy.protocol)) return proxy;
  throw invalidInput(`${maskUrl(text)} is not a proxy. Write http://, https://, socks5:// or socks5h://HOST:PORT.`);
}

/** The proxy for a host, by curl's rules, which the libraries for this do not follow for subdomains and networks. */
export function chooseProxy(
  { scheme, host, port }: { scheme: string; host: string; port: number },
  given: string | undefined,
  environment: Environment,
): URL | undefined {
  const variable = (name: string): string | undefined => environment[name] || environment[name.toUpperCase()];
  const proxy = given || variable(`${scheme}_proxy`) || variable('all_proxy');
  if (!proxy) return undefined;
  const exceptions =
    variable('no_proxy')
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  return exceptions.some((exception) => covers(exception, host, port)) ? undefined : parseProxy(proxy);
}

function covers(exception: string, host: string, port: number): boolean {
  if (exception === '*') return true;
  const [, name = exception, onlyPort] =
    /^\[(.*)\](?::(\d+))?$/.exec(exception) ?? /^([^:]*):(\d+)$/.exec(exception) ?? [];
  if (onlyPort !== undefined && Number(onlyPort) !== port) return false;
  const version = net.isIP(host);
  if (version === 0) return `.${host.replace(/\.$/, '')}`.endsWith(`.${name.replace(/^\*?\.|\.$/g, '')}`);

  const allBits = version === 4 ? 32 : 128;
  const [, address = '', bits = allBits] = /^([^/]*)(?:\/(\d+))?$/.exec(name) ?? [];
  if (net.isIP(address) !== version || Number(bits) > allBits) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const network = new net.BlockList();
  network.addSubnet(address, Number(bits), family);
  return network.check(host, family);
}
