// Until V8 has optimised a function, each call of a private method checks the receiver's class, and each use of a private
// accessor goes through the runtime. Most of a batch runs in such code, so the bundles get plain methods in their place.
// Fields stay private: plain ones would show in JSON, in logs and in messages between threads.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { parse } from 'acorn';
import { ancestor } from 'acorn-walk';

const isPrivate = (key) => key?.type === 'PrivateIdentifier';

/** `id` tells this module from others, so that no class overrides what was private to the class that it extends. */
export function withPlainMethods(source, id) {
  const renamed = new Map();
  const rename = (key, ancestors) => {
    if (!isPrivate(key)) return;
    const declares = (member) => isPrivate(member.key) && member.key.name === key.name;
    const body = ancestors.findLast((node) => node.type === 'ClassBody' && node.body.some(declares));
    if (body.body.find(declares).type !== 'MethodDefinition') return;
    renamed.set(key, `${key.name}$${createHash('sha256').update(`${id} ${body.start}`).digest('hex').slice(0, 6)}`);
  };
  ancestor(parse(source, { ecmaVersion: 'latest', sourceType: 'module' }), {
    MethodDefinition: ({ key }, ancestors) => rename(key, ancestors),
    MemberExpression: ({ property }, ancestors) => rename(property, ancestors),
  });
  return [...renamed]
    .sort(([a], [b]) => b.start - a.start)
    .reduce((text, [{ start, end }, name]) => text.slice(0, start) + name + text.slice(end), source);
}

/** For bundles whose classes no caller sees. */
export const plainMethods = {
  name: 'plain-methods',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/, namespace: 'file' }, ({ path: file }) => {
      const id = path.relative('.', file).replaceAll(path.sep, '/');
      return id.startsWith('dist/src/') ? { contents: withPlainMethods(fs.readFileSync(file, 'utf8'), id) } : undefined;
    });
  },
};
