import type { StandardSchemaV1 } from '@standard-schema/spec';
import * as v from 'valibot';
import type { MessageType } from './message-type.js';

/** One line of `blockhaul chat`. The text is as the friend sent it: clean it before it reaches a terminal. */
export const chatMessage: MessageType<StandardSchemaV1<{ text: string }>, undefined> = Object.freeze({
  namespace: 'blockhaul',
  name: 'chat',
  version: 1,
  body: v.object({ text: v.string() }),
});
