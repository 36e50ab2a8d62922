// The last transmissions, which the page keeps to play again.

import { playBack } from "../audio/sound.js";
import { h } from "../dom.js";
import { clock, names } from "../format.js";
import { redraw, store } from "../store.js";
import { empty, iconButton } from "../widgets.js";
import { channelOf } from "./channels.js";

const KEPT = 30;
const FRAME_MS = 20;
/** A transmission ends with this much silence, or is cut at this many frames. */
const GAP_MS = 600, MOST_FRAMES = 3000;

/** @typedef {{id: number, call: number, where: string, talkers: string, began: number, last: number, frames: Int16Array[]}} Burst */

/** @type {Burst[]} newest first */
let bursts = [];
/** @type {{burst: Burst, stop: () => void} | null} */
let playing = null;

/** @param {number} call @param {string} talkers with spaces between @param {Int16Array} samples */
export function keep(call, talkers, samples) {
  const now = Date.now();
  // The first frames may come before the word of who talks.
  let burst = bursts.find((b) => b.call === call && (b.talkers === talkers || !b.talkers) && now - b.last < GAP_MS && b.frames.length < MOST_FRAMES);
  if (!burst) {
    burst = { id: (bursts[0]?.id ?? 0) + 1, call, where: channelOf(call)?.name ?? "", talkers, began: now, last: now, frames: [] };
    bursts = [burst, ...bursts.slice(0, KEPT - 1)];
    redraw();
  }
  burst.frames.push(samples);
  [burst.last, burst.talkers] = [now, talkers];
}

/** @param {Burst} burst */
function toggle(burst) {
  const before = playing;
  before?.stop();
  playing = null;
  if (before?.burst !== burst) {
    const stop = playBack(burst.frames, () => {
      if (playing?.stop === stop) playing = null;
      redraw();
    });
    playing = stop && { burst, stop };
  }
  redraw();
}

export function replayCard() {
  return h("section.card.replay", { "aria-label": "Transmissions" },
    h("header", null, h("h2", null, "Transmissions")),
    bursts.length === 0 ? empty("play", "What is said appears here, to be played again.") : h("ul.rows", null, bursts.map(row)));
}

/** @param {Burst} b */
function row(b) {
  const [who, active] = [b.talkers === store.radio.user ? "You" : names(b.talkers.split(" ")), playing?.burst === b];
  return h("li", { key: b.id },
    iconButton(active ? "stop" : "play", `${active ? "Stop" : "Replay"} ${who}, ${clock(b.began)}`, () => toggle(b), { class: "round", "aria-pressed": active }),
    h("div.two-lines", null, h("strong", null, who), h("small", null, b.where === who ? "Private" : b.where)),
    h("div.two-lines.end", null, h("time", null, clock(b.began)), h("small", null, `${((b.frames.length * FRAME_MS) / 1000).toFixed(1)} s`)));
}
