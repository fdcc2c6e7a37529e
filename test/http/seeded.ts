import fc from 'fast-check';

export const SEED = 9110;

export function check<T>(property: fc.IProperty<T>, numRuns = 300) {
  fc.assert(property, { seed: SEED, numRuns });
}

export const textOf = (characters: string, minLength = 1, maxLength = 12) =>
  fc.string({ unit: fc.constantFrom(...Array.from(characters)), minLength, maxLength });

export const word = textOf('abcxyz019');
export const anyBytes = fc.uint8Array({ maxLength: 200 }).map((bytes) => Buffer.from(bytes));
export const anyText = fc.string({ unit: 'binary' });
