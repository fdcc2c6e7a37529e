import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commandWords } from '../../src/common/command-words.js';
import { BlockhaulError } from '../../src/common/errors.js';
import { isMachineFull } from '../../src/sftp/login-gate.js';
import { encodePacket, PacketReader, Reply } from '../../src/sftp/packets.js';
import { ReadAhead, type Read } from '../../src/sftp/read-ahead.js';
import { sshFailure } from '../../src/sftp/refusal.js';
import { formatSftpUrl, parseSftpUrl } from '../../src/sources/sftp/address.js';
import { anyBytes, anyText, check, textOf } from '../http/seeded.js';
import { randomBytes } from '../support/files.js';
import { packet, text, word } from './mock-server.js';

function readAll(stream: Buffer, cuts: number[]) {
  const found: [number, string][] = [];
  let data = '';
  const reader = new PacketReader({
    onReply: (id, reply) => void found.push([id, reply.isAtEnd ? '' : reply.bytes().toString('hex')]),
    onData(id, bytes, left) {
      data += bytes.toString('hex');
      if (left > 0) return;
      found.push([id, data]);
      data = '';
    },
  });
  for (let [at, index] = [0, 0]; at < stream.length;)
    reader.push(stream.subarray(at, (at += cuts[index++ % cuts.length]!)));
  return found.slice(1);
}

const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

test('packets are read alike wherever the stream is cut', () => {
  check(
    fc.property(fc.array(fc.tuple(fc.constantFrom(102, 103), fc.nat(), anyBytes)), cuts, (sent, at) => {
      const stream = Buffer.concat([packet(2, 3), ...sent.map(([type, id, bytes]) => packet(type, id, text(bytes)))]);
      expect(readAll(stream, at)).toEqual(sent.map(([, id, bytes]) => [id, bytes.toString('hex')]));
    }),
  );
});

test('garbage is a protocol error, in a stream and in attributes', () => {
  const soundly = (read: () => unknown) => {
    try {
      read();
    } catch (error) {
      expect(error).toSatisfy((thrown) => thrown instanceof BlockhaulError && thrown.code === 'PROTOCOL');
    }
  };
  check(
    fc.property(anyBytes, fc.nat(20), cuts, (bytes, length, at) => {
      soundly(() => readAll(Buffer.concat([packet(2, 3), word(length), bytes]), at));
      soundly(() => new Reply(105, bytes).attributes());
    }),
  );
});

test('attributes give back what they have, and requests what they were given', () => {
  const some = fc.option(fc.nat(), { nil: undefined });
  check(
    fc.property(
      fc.option(fc.maxSafeNat(), { nil: undefined }),
      some,
      some,
      some,
      fc.boolean(),
      (size, owner, mode, time, isExtended) => {
        const flags = [size, owner, mode, time].reduce<number>(
          (all, each, bit) => all + (each === undefined ? 0 : 2 ** bit),
          0,
        );
        const numbers = [
          flags + (isExtended ? 2 ** 31 : 0),
          size && Math.floor(size / 2 ** 32),
          size && size % 2 ** 32,
          owner,
          owner,
          mode,
          time,
          time,
        ];
        const fields = numbers.filter((each) => each !== undefined).map(word);
        const reply = new Reply(
          105,
          Buffer.concat([...fields, ...(isExtended ? [word(1), text('a'), text('b')] : [])]),
        );
        expect([reply.attributes(), reply.isAtEnd]).toEqual([{ size, mode, modifiedMs: time && time * 1000 }, true]);
        expect(encodePacket(5, 7, [Buffer.from('h'), BigInt(flags), flags])).toEqual(
          packet(5, 7, text('h'), word(0), word(flags), word(flags)),
        );
      },
    ),
  );
});

test('reads that are answered in any order, and short, give the file in order', () => {
  check(
    fc.property(
      fc.nat(5_000),
      fc.nat(5_000),
      fc.boolean(),
      fc.infiniteStream(fc.nat(299)),
      (start, length, isSized, choices) => {
        const file = randomBytes(start + length);
        const pieces: Buffer[] = [];
        const ahead = new ReadAhead(start, isSized ? file.length : Infinity, (bytes) =>
          pieces.push(Buffer.from(bytes)),
        );
        for (const open: Read[] = []; open.push(...ahead.next(200)) > 0;) {
          const read = open.splice(choices.next().value % open.length, 1)[0]!;
          const bytes = file.subarray(read.position, Math.min(read.end, read.position + 1 + choices.next().value));
          if (bytes.length === 0) ahead.meetEnd(read);
          else
            for (const [piece, left] of [[bytes.subarray(0, -1), 1] as const, [bytes.subarray(-1), 0] as const])
              ahead.take(read, piece, left);
        }
        expect([ahead.isDone, Buffer.concat(pieces).equals(file.subarray(start))]).toEqual([true, true]);
      },
    ),
  );
});

test('a path comes back from its URL', () => {
  const name = textOf('aB ~%?#\\日\n').filter((each) => each !== '');
  check(
    fc.property(fc.constantFrom('', '/'), fc.array(name, { maxLength: 3 }), (root, names) => {
      const path = root + names.join('/');
      expect(parseSftpUrl(formatSftpUrl({ base: 'sftp://u@h:2' }, path))).toMatchObject({ path, user: 'u', port: '2' });
    }),
  );
  expect(['sftp://h', 'sftp://h/~', 'sftp://h/~a//b/', 'sftp://h/a?b#c'].map((url) => parseSftpUrl(url).path)).toEqual([
    '',
    '',
    '/~a/b',
    '/a?b#c',
  ]);
});

test('no host or user that is accepted is an option, or means anything to a shell', () => {
  const part = fc.oneof(
    textOf('a-=$`\'" ;|%2D0()'),
    anyText.map((each) => encodeURIComponent(each.toWellFormed())),
  );
  check(
    fc.property(part, part, (user, host) => {
      let words: string[] = [];
      try {
        const address = parseSftpUrl(`sftp://${user}@${host}/f`);
        words = [address.user, address.host];
      } catch (error) {
        expect(error).toMatchObject({ code: 'INVALID_INPUT' });
      }
      for (const each of words) expect(each).not.toMatch(/^-|[\s$`'";|%()<>&]/);
    }),
    2_000,
  );
});

test('quoted words of a command come back', () => {
  const commandIn = (text: string) => commandWords(text, 'It');
  check(
    fc.property(fc.array(textOf('a -="$\\', 0), { minLength: 1 }), (words) => {
      expect(commandIn(words.map((each) => `'${each}'`).join('  '))).toEqual(words);
    }),
  );
  expect([commandIn(' '), commandIn('ssh -F"a b" c\\ d')]).toEqual([[], ['ssh', '-Fa b', 'c d']]);
  expect(() => commandIn('ssh "a')).toThrow('not closed');
});

test.each([
  ['ssh: connect to host h port 22: Connection refused', 'NETWORK', true],
  ['kex_exchange_identification: read: Connection reset by peer', 'NETWORK', true],
  ['ssh: Could not resolve hostname h: Temporary failure in name resolution', 'NETWORK', true],
  ['ssh: Could not resolve hostname h: Name or service not known', 'NETWORK', false],
  [
    'mux_client_request_session: session request failed: Session open refused by peer\nh: Permission denied (password).',
    'NETWORK',
    true,
  ],
  ['subsystem request failed on channel 0', 'REFUSED', false],
])('ssh says: %s', (said, code, retryable) => {
  expect(sshFailure(said, 'ssh h', false)).toMatchObject({ code, retryable });
});

test('another login waits only while fast sessions leave no core free', () => {
  const looks = (count: number, KiBaMs: number, idleCores: number) =>
    Array.from({ length: count }, (_, at) => ({
      atMs: 100 * at,
      readKiB: 100 * at * KiBaMs,
      idleMs: 100 * at * idleCores,
    }));
  const cases = [looks(8, 400, 0.3), looks(2, 5, 0.3), looks(8, 5, 0.3), looks(8, 400, 1.5), looks(8, 400, NaN)];
  expect(cases.map(isMachineFull)).toEqual([true, true, false, false, false]);
});
