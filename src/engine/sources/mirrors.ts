import type { Context } from '../context.js';
import type { Stop } from '../stop.js';
import { agree, fetchSample, fetchSamples, SAMPLE_BYTES, type Sample } from './samples.js';
import type { Source } from './source.js';
import type { Sources } from './sources.js';

/**
 * Lets each mirror in once it has shown the same file as the lead, the source that answered first.
 * ETags differ between sites, so the test is the size and samples of the bytes. With a checksum the size is enough:
 * the lead could as well be the wrong one, and the checksum will tell.
 */
export async function admitMirrors(
  context: Context,
  sources: Sources,
  lead: Source,
  samplesOfWhatArrived: () => Sample[],
  stop: Stop,
): Promise<void> {
  const size = lead.identity!.size!;
  const places = context.options.checksum ? [] : [0, Math.floor(size / 2), Math.max(0, size - SAMPLE_BYTES)];
  const fromLead = Promise.all(places.map((offset) => fetchSample(context, lead, { offset, size }, stop)));
  const expected = await fromLead.catch(samplesOfWhatArrived);
  const offsets = expected.length > 0 ? expected.map(({ offset }) => offset) : [0];

  const admit = async (mirror: Source): Promise<void> => {
    const samples = await fetchSamples(context, sources, mirror, { offsets, size }, stop);
    if (!samples) return;
    if (expected.every((sample, index) => agree(sample, samples[index]!))) {
      return mirror.identify(samples[0]!.identity, samples[0]!.head);
    }
    sources.reject(mirror, `its bytes differ from those of ${lead.label}`);
  };
  await Promise.all(sources.live.filter((source) => source !== lead).map(admit));
}
