// Compiled against the built package, and never run. Each marked line must be a type error.
import { createNode, defineMessage } from 'blockhaul/peer';
import * as v from 'valibot';

const node = await createNode();
const Note = defineMessage({
  namespace: 'com.example',
  name: 'note',
  version: 1,
  body: v.object({ text: v.string() }),
});
const Length = defineMessage({ ...Note, name: 'length', reply: v.number() });

node.handle(Note, ({ text }) => void text.trim());
node.handle(Length, async ({ text }) => text.length);
(await node.request('alice', Length, { text: '' })).toFixed();

// @ts-expect-error The body has another shape.
await node.send('alice', Note, { text: 1 });
// @ts-expect-error This type has no reply.
await node.request('alice', Note, { text: '' });
// @ts-expect-error The reply is a number.
node.handle(Length, ({ text }) => text);
// @ts-expect-error There is no such field.
node.handle(Note, ({ other }) => other);
