/** The bounds, in samples, of the silence before a burst, which rides out the link's jitter. */
const LEAST_LEAD = 0.06 * sampleRate, MOST_LEAD = 0.5 * sampleRate;
/** Speech that comes this soon after its call ran dry was late, and is no new burst. */
const LATE = 0.3 * sampleRate;
/** Frames that may wait in one call. More are skipped, so as not to fall behind. */
const MOST = 100;

/** Plays the speech of all calls at once. */
class Mixer extends AudioWorkletProcessor {
  /** @type {Map<number, {frames: Float32Array[], at: number}>} by call; `at` is negative during the lead */
  tracks = new Map();
  /** It grows fast on a link that stalls, and shrinks with each burst. */
  lead = LEAST_LEAD;
  dry = { call: 0, frame: 0 };

  constructor() {
    super();
    this.port.onmessage = ({ data: { call, samples, latency } }) => {
      const track = this.tracks.get(call) ?? { frames: /** @type {Float32Array[]} */ ([]), at: -this.nextLead(call) - latency };
      if (track.frames.push(samples) > MOST) track.frames.shift();
      this.tracks.set(call, track);
    };
  }

  /** @param {number} call */
  nextLead(call) {
    const late = this.dry.call === call && currentFrame - this.dry.frame < LATE;
    this.lead = Math.round(Math.max(LEAST_LEAD, Math.min(MOST_LEAD, this.lead * (late ? 1.6 : 0.95))));
    return this.lead;
  }

  /** @param {Float32Array[][]} _ @param {Float32Array[][]} outputs */
  process(_, [[out]]) {
    for (const [call, track] of this.tracks) {
      for (let i = 0; i < out.length && track.frames.length > 0; i++) {
        if (track.at >= 0) out[i] += track.frames[0][track.at];
        if (++track.at === track.frames[0].length) {
          track.frames.shift();
          track.at = 0;
        }
      }
      if (track.frames.length === 0) {
        this.tracks.delete(call);
        this.dry = { call, frame: currentFrame };
      }
    }
    return true;
  }
}

registerProcessor("mixer", Mixer);
