// The declarations are shipped once, as CommonJS, since every kind of module can import those.
import fs from 'node:fs';
import path from 'node:path';

/** Copies the declarations of one module below dist/src, and of all that they refer to. */
function copyDeclarations(module) {
  const file = module.replace(/\.js$/, '.d.ts');
  const target = path.join('dist/cjs/types', file);
  if (fs.existsSync(target)) return;
  const text = fs.readFileSync(path.join('dist/src', file), 'utf8');
  fs.mkdirSync(path.dirname(target), { recursive: true });
  fs.writeFileSync(target, text);
  for (const [, relative] of text.matchAll(/(?:from |import ?\(?)['"](\.[^'"]+\.js)['"]/g))
    copyDeclarations(path.join(path.dirname(file), relative));
}

export function writeTypes(name, module) {
  copyDeclarations(module);
  fs.writeFileSync('dist/cjs/types/package.json', '{ "type": "commonjs" }\n');
  // The reference also works where a project's `types` setting leaves Node's out.
  const reference = '/// <reference types="node" />';
  fs.writeFileSync(`dist/cjs/${name}.d.cts`, `${reference}\nexport * from './types/${module}';\n`);
  fs.writeFileSync(`dist/esm/${name}.d.ts`, `export * from '../cjs/${name}.cjs';\n`);
}
