// The declarations are shipped once, as CommonJS, since every kind of module can import those.
import fs from 'node:fs';
import path from 'node:path';

/** Valibot is bundled and not installed, so its declarations go along if ours refer to them. */
function withValibot(text, target) {
  if (!text.includes("from 'valibot'")) return text;
  fs.copyFileSync('node_modules/valibot/dist/index.d.cts', 'dist/cjs/valibot.d.cts');
  const relative = path.posix.relative(path.posix.dirname(target), 'dist/cjs/valibot.cjs');
  return text.replaceAll("from 'valibot'", `from '${relative}'`);
}

/** Copies the declarations of one module below dist/src, and of all that they refer to. */
function copyDeclarations(module) {
  const file = module.replace(/\.js$/, '.d.ts');
  const target = path.posix.join('dist/cjs/types', file);
  if (fs.existsSync(target)) return;
  const text = fs.readFileSync(path.join('dist/src', file), 'utf8');
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.writeFileSync(target, withValibot(text, target));
  for (const [, relative] of text.matchAll(/(?:from |import ?\(?)['"](\.[^'"]+\.js)['"]/g))
    copyDeclarations(path.posix.join(path.posix.dirname(file), relative));
}

export function writeTypes(name, module) {
  copyDeclarations(module);
  fs.writeFileSync('dist/cjs/types/package.json', '{ "type": "commonjs" }\n');
  // The reference also works where a project's `types` setting leaves Node's out.
  const reference = '/// <reference types="node" />';
  fs.writeFileSync(`dist/cjs/${name}.d.cts`, `${reference}\nexport * from './types/${module}';\n`);
  fs.writeFileSync(`dist/esm/${name}.d.ts`, `export * from '../cjs/${name}.cjs';\n`);
}
