import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { startCli, until } from '../support/cli.js';
import { MiB, randomBytes, tempDir } from '../support/files.js';
import { makeNetwork } from '../support/namespaces.js';
import { writeOddTree } from '../support/odd-tree.js';
import { makeFriends, makePerson, snapshot, writeTree } from '../support/peers.js';

const NO_INBOUND = `table inet wall {
  chain input {
    type filter hook input priority 0;
    tcp flags & (syn | ack) == syn counter drop
  }
}`;

describe('between two network namespaces', () => {
  it('a sender that accepts no inbound connection pushes, and chats', async () => {
    const [open, walled] = await makeNetwork();
    walled.run('nft -f -', NO_INBOUND);
    const dropped = () => Number(/packets (\d+)/.exec(walled.run('nft list ruleset'))![1]);
    const { alice, bob } = await makeFriends();
    const [inbox, source] = [tempDir(), writeTree(tempDir(), { big: randomBytes(64 * MiB) })];
    writeOddTree(path.join(source, 'tree'));
    const server = await alice.serve(['--inbox', inbox], { listen: '10.77.0.1:7447', prefix: open.prefix });
    await bob.serve([], { listen: '10.77.0.2:7447', prefix: walled.prefix });
    await bob.book.add({ name: 'alice', id: alice.id, address: '10.77.0.1' });
    await alice.book.add({ name: 'bob', id: bob.id, address: '10.77.0.2' });

    expect((await bob.run(['send', 'alice', 'big', 'tree'], { cwd: source, prefix: walled.prefix })).code).toBe(0);
    expect(snapshot(inbox)).toEqual(snapshot(source));
    expect((await bob.run(['chat', 'alice'], { input: 'all there\n', prefix: walled.prefix })).code).toBe(0);
    expect(dropped()).toBe(0);

    const inbound = await alice.run(['ping', 'bob', '--timeout', '1'], { prefix: open.prefix });
    expect(inbound).toMatchObject({ code: 4, stderr: expect.stringContaining('no answer within') });
    expect(dropped()).toBeGreaterThan(0);
    expect(server.output().stdout).toBe('bob: all there\n');
  });

  it("a ticket names all of the sharer's addresses, and one that answers is enough", async () => {
    const [there, here] = await makeNetwork();
    there.run('ip address flush dev cable');
    for (const address of ['10.66.0.1/24', '10.77.0.1/24', 'fd77::1/64 nodad'])
      there.run(`ip address add ${address} dev cable`);
    const [alice, carol] = await Promise.all([makePerson('alice'), makePerson('carol')]);
    const [source, dir] = [writeTree(tempDir(), { big: randomBytes(40 * MiB) }), tempDir()];
    const sharing = alice.start(['share', path.join(source, 'big')], { prefix: there.prefix });
    await until(() => sharing.output().stdout.endsWith('\n'));
    const ticket = sharing.output().stdout;
    expect(ticket).toMatch(/,10.77.0.1,fd77::1@10.66.0.1:\d+\/big\n$/);
    expect(await carol.run(['get', '-', '-d', dir], { input: ticket, prefix: here.prefix })).toMatchObject({ code: 0 });
    expect([(await sharing.done).code, snapshot(dir)]).toEqual([0, snapshot(source)]);
  });

  it('ping names a missing route and a missing host name', async () => {
    const [{ prefix }] = await makeNetwork();
    const { alice, bob } = await makeFriends();
    for (const [address, cause] of [
      ['10.78.0.1', /no route/],
      ['nowhere.invalid', /host name was not found|name server gave no answer/],
    ] as const) {
      await bob.book.add({ name: 'alice', id: alice.id, address });
      expect(await bob.run(['ping', 'alice'], { prefix })).toMatchObject({
        code: 4,
        stderr: expect.stringMatching(cause),
      });
    }
  });
});

describe('discovery', () => {
  it("finds only who announces, saves a friend's address, and makes no friend", async () => {
    const [there, here] = await makeNetwork();
    const { alice, bob } = await makeFriends();
    const [carol, dave] = await Promise.all([makePerson('carol'), makePerson('dave')]);
    const options = { listen: ':0', prefix: there.prefix };
    const [{ port }, other] = await Promise.all([
      alice.serve(['--announce'], options),
      carol.serve(['--announce'], options),
      dave.serve([], options),
    ]);
    await bob.befriend(alice);
    await bob.befriend(dave);
    const run = (...args: string[]) => bob.run(args, { prefix: here.prefix });
    expect((await run('ping', 'alice')).code).toBe(3);

    const { code, stdout } = await run('peer', 'discover');
    expect([code, stdout.trim().split('\n').sort()]).toEqual([
      0,
      [`-      ${carol.id}  10.77.0.1:${other.port}`, `alice  ${alice.id}  10.77.0.1:${port}`],
    ]);
    expect(await bob.book.list()).toEqual([
      { name: 'alice', id: alice.id, address: `10.77.0.1:${port}` },
      { name: 'dave', id: dave.id },
    ]);
    expect((await run('ping', 'alice')).code).toBe(0);
  });

  it('answers SRV, TXT and address questions, also to an ordinary resolver', async () => {
    const [there, here] = await makeNetwork();
    const { alice } = await makeFriends();
    const { port } = await alice.serve(['--announce'], { listen: '10.77.0.1:0', prefix: there.prefix });
    const label = `${alice.id.slice(0, 16)}-${port}`;
    const ask = `const resolver = new dns.promises.Resolver(); resolver.setServers(['10.77.0.1:5353']);
      const instance = '${label}._blockhaul._tcp.local';
      const asked = [resolver.resolveSrv(instance), resolver.resolveTxt(instance), resolver.resolve4('blockhaul-${label}.local')];
      Promise.all(asked).then((answers) => console.log(JSON.stringify(answers)))`;
    const { stdout } = await startCli([], { cwd: tempDir(), prefix: [...here.prefix, process.execPath, '-e', ask] })
      .done;
    expect(JSON.parse(stdout)).toMatchObject([
      [{ name: `blockhaul-${label}.local`, port }],
      [[`id=${alice.id}`]],
      ['10.77.0.1'],
    ]);
  });

  it('announces on a network that comes up after the start, and follows a change of address', async () => {
    const [there, here] = await makeNetwork();
    const { alice, bob } = await makeFriends();
    await bob.befriend(alice);
    there.run('ip address flush dev cable');
    const { port } = await alice.serve(['--announce'], { listen: ':0', prefix: there.prefix });
    for (const host of ['10.77.0.8', '10.77.0.9']) {
      there.run('ip address flush dev cable');
      there.run(`ip address add ${host}/24 dev cable`);
      await until(async () => (await bob.run(['peer', 'discover'], { prefix: here.prefix })).stdout.includes(host));
      expect(await bob.book.list()).toEqual([{ name: 'alice', id: alice.id, address: `${host}:${port}` }]);
    }
  });

  it("does not believe a node that announces a friend's id", async () => {
    const [there, here] = await makeNetwork();
    const { alice, bob } = await makeFriends();
    const mallory = await makePerson('mallory');
    await mallory.befriend(bob);
    const { port } = await mallory.serve([], { listen: ':0', prefix: there.prefix });
    const discovery = path.resolve(import.meta.dirname, '../../dist/src/peer/discovery.js');
    const pretend = `import(${JSON.stringify(discovery)}).then(({ announce }) => announce('${alice.id}', { host: '::', port: ${port} }))`;
    startCli([], { cwd: tempDir(), prefix: [...there.prefix, process.execPath, '-e', pretend] });
    await bob.befriend(alice);
    const { stderr } = await bob.run(['peer', 'discover', '--timeout', '5'], { prefix: here.prefix });
    expect(stderr).toContain("announces alice's id and did not prove it");
    expect(await bob.book.list()).toEqual([{ name: 'alice', id: alice.id }]);
  });
});
