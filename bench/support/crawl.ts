// The hosts of a list from a crawl.
const DEAD = { 5: 'lacks the file', 11: 'refuses', 17: 'silent' } as const;

export const fateOf = (host: number): (typeof DEAD)[keyof typeof DEAD] | 'live' => DEAD[(host % 20) as 5] ?? 'live';
export const addressOf = (host: number): string => `127.0.${Math.floor(host / 250)}.${(host % 250) + 1}`;
export const bodyOf = (host: number): string => String(host).padEnd(8).repeat(2_048);
