import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { withPlainMethods } from '../../scripts/bundle/plain-methods.mjs';

const run = (...modules: string[]) =>
  runInNewContext(modules.map((source, index) => withPlainMethods(source, `module${index}`)).join(';'));

test('private methods and accessors become plain ones, and fields and texts stay as they are', () => {
  const source = `class A {
    #secret = 1;
    get #twice() { return 2 * this.#secret; }
    set #twice(value) { this.#secret = value / 2; }
    static #text() { return 'this.#twice'; }
    async *#unused() {}
    show(other) { this.#twice = 6; return [this.#twice, other?.#twice, A.#text(), JSON.stringify(this)]; }
  }`;
  expect(withPlainMethods(source, 'a').match(/#\w+/g)).toEqual(['#secret', '#secret', '#secret', '#twice']);
  expect(run(source, 'new A().show(new A())')).toEqual([6, 2, 'this.#twice', '{}']);
});

test('no class overrides a private method of another', () => {
  const classOf = (name: string, parent: string) =>
    `class ${name} extends ${parent} { #f() { return '${name}'; } ${name}() { return this.#f(); } }`;
  const modules = [classOf('A', 'Z'), classOf('B', 'A') + classOf('C', 'B')];
  expect(run('class Z {}', ...modules, 'const c = new C(); c.A() + c.B() + c.C()')).toBe('ABC');
});

test('a name means what the nearest class declares', () => {
  const source = `class Outer {
    #a() { return 'outer a'; }
    #b() { return 'outer b'; }
    inner() { return new (class { #a = 'inner a'; both(outer) { return [this.#a, outer.#b(), JSON.stringify(this)]; } })(); }
  }`;
  expect(run(source, 'new Outer().inner().both(new Outer())')).toEqual(['inner a', 'outer b', '{}']);
});
