// The speaker, the microphone and the tones.

import { redraw } from "../store.js";

export const RATE = 16000;

/** @type {AudioContext | undefined} */
let output;
/** @type {AudioContext | undefined} at the device's own rate, which some browsers insist on */
let input;
/** @type {AudioWorkletNode | undefined} */
let mixer;
/** @type {"closed" | "opening" | "open" | "refused"} */
let microphone = "closed";
/** @type {(samples: Int16Array<ArrayBuffer>) => void} */
let captured = () => {};

/** @param {typeof captured} listener takes each 20 ms of the microphone */
export function onCapture(listener) {
  captured = listener;
}

/** Returns what keeps the user from hearing or talking, or "". */
export function soundProblem() {
  if (!isSecureContext) return "Browsers allow speech only on https or localhost. Set up TLS to hear and talk from this address.";
  if (output?.state === "suspended") return "The browser keeps the sound off until you click or press a key.";
  if (microphone === "refused") return "There is no microphone, so you can only listen. Connect one, or allow it for this page.";
  return "";
}

/** Starts what has not started. Browsers let that succeed only after a click or a key. */
export async function startSound() {
  if (!isSecureContext) return;
  if (!output) {
    output = new AudioContext({ sampleRate: RATE });
    output.onstatechange = redraw;
    await output.audioWorklet.addModule(new URL("mixer-worklet.js", import.meta.url));
    mixer = new AudioWorkletNode(output, "mixer", { numberOfInputs: 0, outputChannelCount: [1] });
    mixer.connect(output.destination);
  }
  for (const context of [output, input]) if (context?.state === "suspended") void context.resume();
  if (microphone === "closed") await openMicrophone();
}

export async function openMicrophone() {
  if (!isSecureContext || microphone === "open" || microphone === "opening") return;
  microphone = "opening";
  try {
    const stream = await navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1, echoCancellation: true } });
    void input?.close();
    const context = (input = new AudioContext());
    await context.audioWorklet.addModule(new URL("capture-worklet.js", import.meta.url));
    const capture = new AudioWorkletNode(context, "capture", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
    capture.port.onmessage = ({ data }) => captured(data);
    // A Butterworth filter of the sixth order, with each Q in decibels, keeps out what 16 kHz cannot carry.
    const filters = [-5.72, -3.01, 5.72].map((Q) => new BiquadFilterNode(context, { type: "lowpass", frequency: 6800, Q }));
    [...filters, capture].reduce((from, to) => from.connect(to), /** @type {AudioNode} */ (context.createMediaStreamSource(stream)));
    stream.getAudioTracks()[0].onended = () => {
      microphone = "closed"; // it has been unplugged, and there may be another
      void openMicrophone();
    };
    microphone = "open";
    void output?.resume(); // a page that has the microphone needs no click
  } catch {
    microphone = "refused";
  }
  redraw();
}

/** @param {Int16Array} samples */
function floats(samples) {
  return Float32Array.from(samples, (s) => s / 32768);
}

/** @param {number} call @param {Int16Array} samples */
export function play(call, samples) {
  if (output?.state !== "running") return;
  // The device takes this much at a time, so as much must be there.
  mixer?.port.postMessage({ call, samples: floats(samples), latency: Math.round(output.baseLatency * RATE) });
}

/** Plays frames that were kept, and returns what stops that. @param {Int16Array[]} frames @param {() => void} ended */
export function playBack(frames, ended) {
  if (!output) return null;
  const buffer = output.createBuffer(1, frames.length * frames[0].length, RATE);
  frames.forEach((frame, i) => buffer.copyToChannel(floats(frame), 0, i * frame.length));
  const source = new AudioBufferSourceNode(output, { buffer });
  source.connect(output.destination);
  source.onended = ended;
  source.start();
  return () => source.stop();
}

/** Seconds for each note, and the notes in hertz. */
const tones = {
  grant: [0.06, 900, 1200],
  deny: [0.3, 280],
  revoke: [0.09, 600, 450, 300],
  queued: [0.07, 600, 0, 600],
  ring: [0.08, 700, 900, 700, 900, 0, 700, 900, 700, 900],
  alarm: [0.16, 1320, 990, 1320, 990],
};

/** @param {keyof typeof tones} name */
export function tone(name) {
  if (output?.state !== "running") return;
  const [each, ...notes] = tones[name];
  const oscillator = new OscillatorNode(output);
  const envelope = new GainNode(output, { gain: 0 });
  let time = output.currentTime;
  for (const hertz of notes) {
    oscillator.frequency.setValueAtTime(hertz, time);
    envelope.gain.setTargetAtTime(hertz ? 0.15 : 0, time, 0.003);
    time += each;
  }
  envelope.gain.setTargetAtTime(0, time, 0.003);
  oscillator.connect(envelope).connect(output.destination);
  oscillator.start();
  oscillator.stop(time + 0.05);
}

/** Returns the loudness from 0, at -55 dB, to 1. @param {Int16Array} samples */
export function loudness(samples) {
  const power = samples.reduce((sum, s) => sum + s * s, 0) / samples.length / 32768 ** 2;
  return Math.max(0, Math.min(1, (10 * Math.log10(power) + 55) / 45));
}
