import type { Fetcher } from '../context.js';
import type { DownloadOptions } from '../options.js';
import { Restart } from '../restart.js';
import type { Stop } from '../stop.js';
import type { MirrorSet } from './mirror-set.js';
import type { Mirror } from './mirror.js';
import { checkAgainst, fetchSample, SAMPLE_BYTES, type Sample } from './samples.js';

const LEAD_TIMEOUT_MS = 1_500;
const TRIES_OF_LEAD = 3;
const DELAY_MS = 200;

export interface Admission {
  mirrors: MirrorSet;
  /** The source that answered first. */
  lead: Mirror;
  /** Samples of what has arrived; none while nothing has. */
  arrived: () => Sample[];
  /** A checksum will tell, and bad blocks can be fetched again. */
  canRepair: boolean;
  /** Each piece has a hash, so a mirror that differs in one can still supply the others. */
  hasPieces: boolean;
}

/**
 * Lets each mirror in once it has shown the same file as the lead. ETags differ between sites, so the test is the size
 * and samples of the bytes.
 */
export async function admitMirrors(context: Fetcher, admission: Admission, stop: Stop): Promise<void> {
  const { mirrors, lead, canRepair, hasPieces } = admission;
  const { mostSources = Infinity } = (context.options as DownloadOptions).connectionLimits ?? {};
  const size = lead.version!.size!;
  const standby = mirrors.live.filter((mirror) => mirror !== lead);
  const others = standby.splice(0, mostSources - 1);
  const ofSizeAlone = [{ offset: Math.floor(size / 2), bytes: new Uint8Array() }];
  // The lead could be the odd one out, and among three or more the culprit is found at little cost.
  const ofLead =
    others.length === 0 || (canRepair && (hasPieces || others.length > 1))
      ? ofSizeAlone
      : await samplesOfLead(context, admission, stop);

  const admit = async (mirror: Mirror, samples: Sample[]): Promise<void> => {
    const finding = await checkAgainst(context, mirrors, mirror, { samples, size }, stop);
    if (finding.is === 'dropped') return;
    if (finding.is === 'same') return mirror.identify({ ...finding.content, size });
    if (finding.is === 'different' && mirror.id === 1 && context.checksum === undefined) {
      // The URL itself says what the file is, though a mirror was quicker to answer.
      mirrors.setAside(lead, 'different', `its file differs from ${mirror.label}`);
      throw new Restart('lead-lost');
    }
    mirrors.setAside(mirror, finding.is, finding.why);
  };
  await Promise.all(others.map((mirror) => admit(mirror, ofLead)));
  for (const mirror of standby) {
    while (mirrors.live.filter(({ version, failures }) => version && failures === 0).length >= mostSources)
      await stop.sleep(DELAY_MS);
    await admit(mirror, canRepair ? ofSizeAlone : await samplesOfLead(context, admission, stop));
  }
}

async function samplesOfLead(context: Fetcher, { mirrors, lead, arrived }: Admission, stop: Stop): Promise<Sample[]> {
  const size = lead.version!.size!;
  const offsets = [0, Math.floor(size / 2), Math.max(0, size - SAMPLE_BYTES)];
  for (let tries = 0; tries < TRIES_OF_LEAD; tries++) {
    const fetching = Promise.all(offsets.map((offset) => fetchSample(context, lead, { offset, size }, stop)));
    const timeout = stop.sleep(LEAD_TIMEOUT_MS);
    const samples = (await Promise.race([fetching.catch(() => stop.sleep(DELAY_MS)), timeout])) ?? arrived();
    if (samples.length > 0) return samples;
  }
  // A mirror that cannot be held against the lead must not be mixed with it.
  mirrors.setAside(lead, 'no-ranges', 'it sends nothing');
  throw new Restart('lead-lost');
}
