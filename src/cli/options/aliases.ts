// Rewrites a command that was pasted from wget, curl or aria2c into our own flags, before it is parsed.
import type { Option } from 'commander';
import { invalidInput } from '../../common/errors.js';
import { HOST_AND_PATH } from '../../lists/address.js';
import { HAS_SCHEME } from './addresses.js';
import { ALIASES, type Alias } from './alias-table.js';

/** What follows curl's -O in a cluster such as -OJL. Anything else is the name that wget's -O takes. */
const CURL_SWITCHES = /^[LJfsSkgZ#C]+$/;

class Translation {
  readonly #typed: readonly string[];
  readonly #rest: string[];
  readonly #own: readonly Option[];
  readonly #args: string[] = [];
  /** aria2c's -s is a total, which its -x for one host overrules. */
  readonly #weak: string[] = [];

  constructor(typed: readonly string[], own: readonly Option[]) {
    this.#typed = typed;
    this.#rest = typed.slice(1);
    this.#own = own;
  }

  run(): string[] {
    for (let word; (word = this.#rest.shift()) !== undefined;) {
      if (word === '--') this.#args.push(word, ...this.#rest.splice(0));
      else if (word.startsWith('--')) this.#long(word);
      else if (/^-./.test(word)) this.#short(word);
      else this.#args.push(word);
    }
    return [this.#typed[0]!, ...this.#weak, ...this.#args];
  }

  #long(word: string): void {
    const [name = '', value] = word.split(/=(.*)/s);
    const own = this.#own.find(({ long }) => long === name);
    const alias = own ? undefined : ALIASES.get(name);
    if (alias) return this.#apply(name, alias, value);
    const isSwitch = own !== undefined && !own.required && !own.optional;
    // The AWS CLI has a word after this switch.
    const isPayer = name === '--request-payer' && (value ?? this.#rest[0]) === 'requester';
    if (isPayer && value === undefined) this.#rest.shift();
    this.#args.push(isPayer || (isSwitch && value === 'true') ? name : word);
    if (own?.required && value === undefined) this.#args.push(...this.#rest.splice(0, 1));
  }

  /** Takes the first letter of a cluster, and puts the others back unless they are its value. */
  #short(word: string): void {
    const whole = word.length > 2 ? ALIASES.get(word) : undefined;
    if (whole) return this.#apply(word, whole, undefined);
    const [flag, attached] = [word.slice(0, 2), word.slice(2)];
    const name = this.#meaningOf(flag, attached);
    const own = this.#own.find(({ short, long }) => short === name || long === name);
    const alias = own ? undefined : ALIASES.get(name);
    if (!own && !alias) return void this.#args.push(word);
    const takesValue = own ? own.required : 'takes' in alias!;
    if (alias) this.#apply(flag, alias, (takesValue && attached) || undefined, name);
    else this.#args.push(own!.short ?? name, ...(takesValue ? (attached ? [attached] : this.#rest.splice(0, 1)) : []));
    if (attached && !takesValue) this.#rest.unshift(`-${attached}`);
  }

  /** Some letters mean one thing to curl and another elsewhere. What follows them tells which. */
  #meaningOf(flag: string, attached: string): string {
    const next = attached || (this.#rest[0] ?? '');
    if (flag === '-s') return /^\d+$/.test(next) ? '--split' : '--silent';
    if (flag === '-k' && /^\d+[km]?$/i.test(next)) return '--min-split-size';
    if (flag === '-O') return this.#isOutputName(next, attached !== '') ? '--output' : '--remote-name';
    if (flag === '-r' && /^(?:\d+-\d*|-\d+)$/.test(next)) {
      throw invalidInput('-r fetches a folder. For a part of a file, use --range FIRST-LAST.');
    }
    if (flag === '-x' && next.includes(':')) {
      throw invalidInput('-x is the number of connections. For a proxy, use --proxy URL.');
    }
    return flag;
  }

  #isOutputName(next: string, isAttached: boolean): boolean {
    if (isAttached) return !CURL_SWITCHES.test(next);
    if (next === '' || /^-./.test(next) || HAS_SCHEME.test(next)) return false;
    if (!HOST_AND_PATH.test(next)) return true;
    if (this.#typed.filter((word) => HAS_SCHEME.test(word) || HOST_AND_PATH.test(word)).length === 1) return false;
    throw invalidInput('What follows -O could be a name or an address. Use -o NAME, or leave -O out.');
  }

  /** No message repeats a value, since it may be a secret. */
  #apply(typed: string, alias: Alias, given: string | undefined, name = typed): void {
    if ('means' in alias) {
      const meant =
        given === undefined || given === 'true' ? alias.means : given === 'false' ? alias.ifFalse : undefined;
      if (!meant) throw invalidInput(`${typed} cannot be given that value here. Leave it out.`);
      return void this.#args.push(...meant);
    }
    if (!('takes' in alias)) throw invalidInput(`${typed} ${alias.advice}`);
    const value = given ?? this.#rest.shift();
    if (value === undefined) throw invalidInput(`${typed} needs a value.`);
    const meant = alias.takes(value);
    if (!meant) throw invalidInput(`${typed} ${alias.advice}`);
    (name === '--split' ? this.#weak : this.#args).push(...meant);
  }
}

/** `typed` begins with the command's name. Our own options always keep their meaning. */
export function translateAliases(typed: readonly string[], own: readonly Option[]): string[] {
  return new Translation(typed, own).run();
}
