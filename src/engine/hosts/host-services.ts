import type { Pool } from '../actors/pool.js';
import type { ConnectionSettings } from '../transport.js';

/** What all hosts of an engine share. */
export interface HostServices {
  connections: number;
  /** The user has set no number, so a route may raise it. */
  hasUsualConnections: boolean;
  pool: Pool;
  settings: ConnectionSettings;
  onDecision: (what: string, details: Record<string, unknown>) => void;
}
