/** Thrown when what has arrived cannot be continued, and the file has to start again. */
export class Restart extends Error {
  /**
   * `lead-lost`: the only source in use was dropped, and another has to take its place from the start.
   * `draft-lost`: the thread that had the bytes died, or another program removed them.
   */
  readonly why: 'changed' | 'no-ranges' | 'no-seeking' | 'lead-lost' | 'draft-lost';

  constructor(why: Restart['why']) {
    super(why);
    this.why = why;
  }
}
