const RATE = 16000;
const FRAME = 320;

/** Turns the microphone, which has been low-passed, into frames of 20 ms at 16 kHz. */
class Capture extends AudioWorkletProcessor {
  frame = new Int16Array(FRAME);
  filled = 0;
  previous = 0;
  /** Where the next sample lies, in input samples after the previous one. */
  offset = 0;

  /** @param {Float32Array[][]} inputs */
  process([[input]]) {
    for (const sample of input ?? []) {
      for (; this.offset < 1; this.offset += sampleRate / RATE) {
        this.put(this.previous + (sample - this.previous) * this.offset);
      }
      this.offset -= 1;
      this.previous = sample;
    }
    return true;
  }

  /** @param {number} sample */
  put(sample) {
    this.frame[this.filled++] = Math.max(-1, Math.min(1, sample)) * 32767;
    if (this.filled === FRAME) {
      this.port.postMessage(this.frame);
      this.filled = 0;
    }
  }
}

registerProcessor("capture", Capture);
