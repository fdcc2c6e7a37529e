import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalidInput } from '../../common/errors.js';
import { UNREADABLE } from './frame-codec.js';

/** A kind of message. Both ends define it alike, usually in a module that they share. */
export interface MessageType<
  Body extends StandardSchemaV1 = StandardSchemaV1,
  Reply extends StandardSchemaV1 | undefined = StandardSchemaV1 | undefined,
> {
  /** A domain that you own, reversed, such as `com.example`. It keeps your types apart from everyone else's. */
  readonly namespace: string;
  readonly name: string;
  /** A whole number from 1. Each version is a type of its own, so a node can handle several. */
  readonly version: number;
  /** Any Standard Schema: Valibot, Zod, ArkType and others. The receiver checks it before its handler runs. */
  readonly body: Body;
  /** For a type that is sent with `request()`. The requester checks it. */
  readonly reply?: Reply;
}

const WORD = /^[a-z0-9]+([._-][a-z0-9]+)*$/i;
const OWN_NAMESPACE = 'blockhaul';

/** Checks `NAMESPACE/NAME`, which names message types and streams. */
export function checkName(fullName: string): void {
  const [namespace = '', name = '', extra] = fullName.split('/');
  if (!WORD.test(namespace) || !WORD.test(name) || extra !== undefined || fullName.length > 200) {
    throw invalidInput(`"${fullName}" is not a namespace and a name. Write them like com.example/fetch.`);
  }
  if (namespace.toLowerCase().split('.')[0] === OWN_NAMESPACE) {
    throw invalidInput(`The namespace "${OWN_NAMESPACE}" is reserved. Use a domain of your own, such as com.example.`);
  }
}

export function fullNameOf({ namespace, name }: MessageType): string {
  return `${namespace}/${name}`;
}

/** Checks a definition and infers its types. */
export function defineMessage<Body extends StandardSchemaV1, Reply extends StandardSchemaV1 | undefined = undefined>(
  definition: MessageType<Body, Reply>,
): MessageType<Body, Reply> {
  const name = fullNameOf(definition);
  checkName(name);
  if (!Number.isSafeInteger(definition.version) || definition.version < 1) {
    throw invalidInput(`The version of ${name} must be a whole number from 1.`);
  }
  if (![definition.body, definition.reply ?? definition.body].every((schema) => schema?.['~standard'])) {
    throw invalidInput(`The body and the reply of ${name} must be Standard Schemas, as Valibot and Zod make them.`);
  }
  return Object.freeze({ ...definition });
}

/** The schema's output, or what is wrong in words. */
export async function validate(
  schema: StandardSchemaV1,
  value: unknown,
): Promise<{ value: unknown } | { fault: string }> {
  if (value === UNREADABLE) return { fault: 'it holds a map key or a time that JavaScript cannot take' };
  const result = await schema['~standard'].validate(value);
  if (!result.issues) return result;
  const faults = result.issues.slice(0, 3).map(({ path = [], message }) => {
    const keys = path.map((step) => String(typeof step === 'object' ? step.key : step));
    return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
  });
  return { fault: faults.join('; ') };
}
