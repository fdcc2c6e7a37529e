/** What the publisher of a file asks for. */
export interface ConnectionLimits {
  /** How many may share the file. The others stand by. */
  mostSources: number;
  /** The limit holds for the host that the URL leads to. */
  byUrl: Readonly<Record<string, number>>;
}
