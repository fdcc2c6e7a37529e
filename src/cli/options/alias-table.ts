// What the flags of wget, curl and aria2c mean here. docs/cli.md lists every one of them.

export type Alias =
  /** It stands for these arguments. aria2c's `=true` may follow it; `=false` is understood only with `ifFalse`. */
  | { means: readonly string[]; ifFalse?: readonly string[] }
  /** It takes a value. Without a result, the value has no clear meaning and `advice` applies. */
  | { takes: (value: string) => readonly string[] | undefined; advice?: string }
  | { advice: string };

const renamed = (ours: string): Alias => ({ takes: (value) => [`${ours}=${value}`] });
const MAY_DIFFER = 'means different things to different tools.';

const GROUPS: readonly (readonly [string, Alias])[] = [
  // What Blockhaul does anyway.
  ['-c --continue -L --location -f --fail -S --show-error -g --globoff -Z --parallel --create-dirs', { means: [] }],
  ['--remote-name --remote-name-all -J --remote-header-name --content-disposition --remote-time', { means: [] }],
  ['--trust-server-names -np --no-parent -nH --no-host-directories --compressed --netrc', { means: [] }],
  ['-# --progress-bar --show-progress', { means: [] }],
  ['--tlsv1.2 --retry-connrefused', { means: [] }],
  ['--retry-delay --retry-wait --waitretry', { takes: () => [] }],
  ['--min-split-size --file-allocation --progress --summary-interval --console-log-level', { takes: () => [] }],
  [
    '-C --continue-at',
    { takes: (at) => (at === '-' ? [] : undefined), advice: 'takes only "-". For a part of a file, use --range.' },
  ],

  ['--silent --no-progress-meter -nv --no-verbose', { means: ['--quiet'] }],
  ['-nc --no-clobber', { means: ['--skip-existing'] }],
  ['--allow-overwrite', { means: ['--overwrite'], ifFalse: [] }],
  ['--no-check-certificate', { means: ['--insecure'] }],
  ['--check-certificate', { means: [], ifFalse: ['--insecure'] }],
  ['--no-proxy', { means: ['--proxy='] }],
  ['--out --output-document', renamed('--output')],
  ['-P --directory-prefix --output-dir', renamed('--dir')],
  ['--input-file -M --metalink-file --input-metalink', renamed('--input')],
  ['-l --level', { takes: (depth) => (/^(?:inf|0)$/.test(depth) ? [] : [`--max-depth=${depth}`]) }],
  ['-B', renamed('--base')],
  ['--split --max-connection-per-server', renamed('--connections')],
  ['--max-concurrent-downloads --parallel-max', renamed('--jobs')],
  ['--max-overall-download-limit', renamed('--limit-rate')],
  ['--retry', renamed('--retries')],
  ['--connect-timeout --read-timeout', renamed('--timeout')],
  ['--load-cookies', renamed('--cookies')],
  ['--ca-certificate', renamed('--cacert')],
  ['--certificate', renamed('--cert')],
  ['--private-key', renamed('--key')],
  ['--all-proxy', renamed('--proxy')],
  ['--url', { takes: (url) => [url] }],
  ['--referer', { takes: (url) => [`--header=Referer: ${url}`] }],
  [
    '--tries --max-tries',
    {
      takes: (tries) => (/^[1-9]\d*$/.test(tries) ? [`--retries=${Number(tries) - 1}`] : undefined),
      advice: 'needs a number above 0. For a long time of trying, use --retries 1000.',
    },
  ],

  ['-k', { advice: `${MAY_DIFFER} To skip the certificate check, use --insecure; to trust a CA, --cacert FILE.` }],
  ['-A', { advice: `${MAY_DIFFER} Use -U for the user agent, or --include for a filter.` }],
  ['-R', { advice: `${MAY_DIFFER} Use --exclude for a filter. Files get the server's time anyway.` }],
  ['-t -T', { advice: `${MAY_DIFFER} Use --retries N or --timeout SECONDS.` }],
  ['-m', { advice: `${MAY_DIFFER} Use -r for a folder, --retries N or --timeout SECONDS.` }],
  ['-e', { advice: `${MAY_DIFFER} For a referrer, use -H 'Referer: URL'.` }],
  ['-E', { advice: `${MAY_DIFFER} For a client certificate, use --cert FILE.` }],
  ['-b --cookie', { advice: "is not supported. Use --cookies FILE, or -H 'Cookie: NAME=VALUE'." }],
  [
    '-N --timestamping',
    { advice: 'is not supported. Files that match are skipped anyway; --overwrite replaces the others.' },
  ],
  ['--accept --reject', { advice: "is not supported. Use --include or --exclude with a pattern, such as '*.iso'." }],
  ['--password --http-user --http-password --http-passwd', { advice: 'is not supported. Use -u USER:PASSWORD.' }],
  ['--proto --proto-redir', { advice: 'is not supported. Leave it out, and give --checksum to be sure of the file.' }],
  ['--netrc-file --netrc-path', { advice: 'is not supported. Name the file in the environment variable NETRC.' }],
  ['--proxy-user --proxy-password', { advice: 'is not supported. Use --proxy http://USER:PASSWORD@HOST:PORT.' }],
  ['--socks5 --socks5-hostname', { advice: 'is not supported. Use --proxy socks5://HOST:PORT, or socks5h://.' }],
  ['--oauth2-bearer', { advice: "is not supported. Use -H 'Authorization: Bearer TOKEN'." }],
  ['-w --write-out', { advice: 'is not supported. --json writes events for scripts.' }],
  ['--max-time', { advice: 'is not supported. --timeout SECONDS limits how long a connection may stay silent.' }],
  ['--max-download-limit', { advice: 'is not supported. --limit-rate SIZE limits all files together.' }],
  ['-I --head --spider', { advice: 'is not supported. --dry-run shows what would be fetched.' }],
  ['-v --verbose --debug', { advice: 'is not supported. --trace FILE logs requests and responses.' }],
  ['-X --request --data --post-data', { advice: 'is not supported: Blockhaul downloads with GET.' }],
  [
    '-nd --no-directories --cut-dirs',
    { advice: 'is not supported. A folder is saved under its own name, or as -o NAME.' },
  ],
];

export const ALIASES: ReadonlyMap<string, Alias> = new Map(
  GROUPS.flatMap(([names, alias]) => names.split(' ').map((name) => [name, alias] as const)),
);
