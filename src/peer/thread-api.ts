import type { MessagePort } from 'node:worker_threads';
import type { Remote } from 'comlink';
import type { Failure } from '../common/errors.js';
import type { EngineOptions, TraceEntry } from '../engine/options.js';
import type { Address } from './identity/address.js';
import type { Friend } from './identity/friend.js';
import type { NodeEvents } from './options.js';
import type { InboxHooks } from './push/inbox.js';
import type { LenderSettings } from './push/lend.js';
import type { DownloadFacts, DownloadStage } from './serve/downloads.js';
import type { GateSettings } from './serve/gate.js';
import type { ShareSettings } from './serve/share.js';
import type { Visitor } from './serve/visitors.js';

/** What the thread asks of the application's. */
export interface Application extends InboxHooks {
  /** `address` is given for a new connection, and not when an open one is checked again. */
  identify: (id: string, address?: string) => Promise<Visitor | undefined>;
  resolveFile: (friend: Friend, fileId: string) => Promise<string | undefined>;
  onChannel: (port: MessagePort, friend: Friend, capabilities: string[]) => void;
  onDownload: (stage: DownloadStage, facts: DownloadFacts) => void;
  onReceipt: (receipt: NodeEvents['receipt'][0]) => void;
  onTurnedAway: (facts: NodeEvents['turnedAway'][0]) => void;
  onTrace: (entry: TraceEntry) => void;
}

export interface ListenerSettings extends Omit<GateSettings, 'handshakes'> {
  address: Address;
  connections: number;
  capabilities: string[];
  share: ShareSettings;
  hasResolver: boolean;
  isTracing: boolean;
  pushBytes: number;
  engine: Pick<EngineOptions, 'retries' | 'limitRate'> & { connections: number; timeoutMs: number };
}

export interface ThreadApi {
  listen: (settings: ListenerSettings) => Promise<Address | Failure>;
  /** Resolves once the thread can be ended without loss. */
  close: () => Promise<void>;
  offer: (settings: LenderSettings) => Promise<void>;
  lend: (push: string) => Promise<void>;
}

export type RemoteApplication = Remote<Application>;
