// Ceph's S3 gateway on loopback, with its objects in memory. The interop tests use it too.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import http from 'node:http';
import path from 'node:path';
import aws4 from 'aws4';
import { encodePath } from '../../src/common/paths.js';
import { freePort, runStep, startServer, type Server } from './processes.js';

const KEYS = { accessKeyId: 'blockhaul', secretAccessKey: 'not-a-secret' };

export interface Ceph extends Server {
  url: string;
  /** What a client of AWS needs to reach it, and nothing else. */
  env: Record<string, string>;
  /** Makes an object, or with `BUCKET` alone a bucket. */
  put(name: string, body?: Buffer, headers?: Record<string, string>): Promise<void>;
}

function configFor(dir: string, fsid: string, monitor: number, gateway: number): string {
  const settings = {
    fsid,
    mon_host: `v2:127.0.0.1:${monitor}`,
    ...Object.fromEntries(['public_addr', 'cluster_addr'].map((name) => [name, '127.0.0.1'])),
    ...Object.fromEntries(['cluster', 'service', 'client'].map((who) => [`auth_${who}_required`, 'none'])),
    ...Object.fromEntries(['mon', 'osd', 'rgw'].map((who) => [`${who}_data`, path.join(dir, who)])),
    ...Object.fromEntries(['size', 'min_size', 'pg_num', 'pgp_num'].map((what) => [`osd_pool_default_${what}`, 1])),
    ms_mon_client_mode: 'crc',
    run_dir: dir,
    crash_dir: dir,
    admin_socket: '""',
    log_file: path.join(dir, '$name.log'),
    mon_cluster_log_file: path.join(dir, 'cluster.log'),
    mon_data_avail_crit: 0,
    // Each pool that the gateway makes at its start would otherwise wait a second for the monitor.
    paxos_propose_interval: 0.01,
    paxos_min_wait: 0.01,
    osd_objectstore: 'memstore',
    memstore_device_bytes: 2 ** 32,
    osd_pool_default_pg_autoscale_mode: 'off',
    osd_crush_chooseleaf_type: 0,
    // With Nagle's algorithm each small object takes 45 ms.
    rgw_frontends: `beast endpoint=127.0.0.1:${gateway} tcp_nodelay=1`,
    rgw_thread_pool_size: 32,
    rgw_enable_gc_threads: false,
    rgw_enable_lc_threads: false,
    rgw_crypt_require_ssl: false,
  };
  return ['[global]', ...Object.entries(settings).map((pair) => pair.join(' = ')), ''].join('\n');
}

/** `dir` is an empty folder. */
export async function startCeph(dir: string, port?: number): Promise<Ceph> {
  const [fsid, disk, monitor, gateway] = [randomUUID(), randomUUID(), await freePort(), port ?? (await freePort())];
  const env = { CEPH_CONF: path.join(dir, 'ceph.conf') };
  const map = path.join(dir, 'monmap');
  const servers: Server[] = [];
  const stop = async (): Promise<void> => {
    for (const server of servers.splice(0).reverse()) await server.stop();
  };
  fs.writeFileSync(env.CEPH_CONF, configFor(dir, fsid, monitor, gateway));
  for (const name of ['mon', 'osd', 'rgw']) fs.mkdirSync(path.join(dir, name));
  try {
    runStep(['monmaptool', '--create', '--fsid', fsid, '--addv', 'a', `[v2:127.0.0.1:${monitor}]`, map], env);
    runStep(['ceph-mon', '-i', 'a', '--mkfs', '--monmap', map], env);
    servers.push(
      await startServer(['ceph-mon', '-f', '-i', 'a', '--public-addr', `v2:127.0.0.1:${monitor}`], monitor, env),
    );
    runStep(['ceph', 'osd', 'new', disk], env);
    runStep(['ceph-osd', '-i', '0', '--mkfs', '--osd-uuid', disk], env);
    // It takes ports of its own choice, and the next step waits for it.
    servers.push(await startServer(['ceph-osd', '-f', '-i', '0'], monitor, env));
    const keys = ['--access-key', KEYS.accessKeyId, '--secret-key', KEYS.secretAccessKey];
    runStep(['timeout', '90', 'radosgw-admin', 'user', 'create', '--uid', 'me', '--display-name', 'me', ...keys], env);
    servers.push(await startServer(['radosgw', '-f', '-n', 'client.rgw'], gateway, env));
  } catch (error) {
    await stop();
    throw error;
  }
  const { origin: url, host } = new URL(`http://127.0.0.1:${gateway}`);
  return {
    url,
    stop,
    env: {
      AWS_EC2_METADATA_DISABLED: 'true',
      AWS_ENDPOINT_URL: url,
      AWS_DEFAULT_REGION: 'us-east-1',
      AWS_ACCESS_KEY_ID: KEYS.accessKeyId,
      AWS_SECRET_ACCESS_KEY: KEYS.secretAccessKey,
    },
    put(name, body, more) {
      const headers = { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...more };
      const signed = aws4.sign({ service: 's3', method: 'PUT', host, path: `/${encodePath(name)}`, headers }, KEYS);
      // Not by `fetch`, which would fold the dots in a key.
      return new Promise((resolve, reject) => {
        const options = { method: 'PUT', path: signed.path, headers: signed.headers };
        const request = http.request(url, options, (response) => {
          response.resume();
          if (response.statusCode === 200) resolve();
          else reject(new Error(`Ceph answered ${response.statusCode} to PUT ${name}`));
        });
        request.on('error', reject).end(body);
      });
    },
  };
}
