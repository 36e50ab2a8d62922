/** Samples of silence before a burst, which ride out the link's jitter. */
const LEAD = 0.08 * sampleRate;
/** Frames that may wait in one call. More are skipped, so as not to fall behind. */
const MOST = 50;

/** Plays the speech of all calls at once. */
class Mixer extends AudioWorkletProcessor {
  /** @type {Map<number, {frames: Float32Array[], at: number}>} by call; `at` is negative during the lead */
  tracks = new Map();

  constructor() {
    super();
    this.port.onmessage = ({ data: { call, samples } }) => {
      const track = this.tracks.get(call) ?? { frames: /** @type {Float32Array[]} */ ([]), at: -LEAD };
      if (track.frames.push(samples) > MOST) track.frames.shift();
      this.tracks.set(call, track);
    };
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
      if (track.frames.length === 0) this.tracks.delete(call);
    }
    return true;
  }
}

registerProcessor("mixer", Mixer);
