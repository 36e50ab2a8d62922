// The talk key: by mouse, touch or keyboard.

/** @import {Props} from "../dom.js" */
/** @import {Channel} from "./channels.js" */
import { loudness, onCapture, openMicrophone, play, tone } from "../audio/sound.js";
import { h } from "../dom.js";
import { icon } from "../icons.js";
import { act, command, on, speak } from "../link.js";
import { complain, redraw, store, toast } from "../store.js";
import { canTalk, channelOf, channels, muted, select, selected } from "./channels.js";
import { keep } from "./replay.js";

/** How long the microphone stays on after the key is up, since its sound comes late. */
const TAIL_MS = 150;

/** @type {{channel: Channel, granted: boolean, tail: number} | null} */
let held = null;

/** @param {Channel} channel */
function press(channel) {
  if (held && !held.tail) return;
  letGo();
  if (!canTalk(channel)) return tone("deny");
  const key = { channel, granted: false, tail: 0 };
  held = key;
  select(channel.key);
  void openMicrophone();
  command("press", channel.address).then(
    () => {
      key.granted = true;
      if (held === key) tone("grant");
    },
    (error) => {
      if (held !== key) return;
      held = null;
      tone("deny");
      complain(error);
    },
  );
}

/** Releases after the last word. */
function release() {
  if (held?.granted) held.tail ||= setTimeout(() => letGo(false), TAIL_MS);
  else letGo();
}

function letGo(now = true) {
  if (!held) return;
  clearTimeout(held.tail);
  // The call may be over, or the link lost, and the floor with either.
  command("release", { ...held.channel.address, now }).catch(() => {});
  held = null;
  redraw();
}

/** Opens or closes the microphone in a full-duplex call, which has no floor. @param {Channel} channel */
function latch({ address, call }) {
  void openMicrophone();
  void act(call?.floor === "talking" ? "release" : "press", address);
}

/** @param {Channel} channel @param {Props} [props] */
export function talkButton(channel, props) {
  const floor = channel.call?.floor ?? "listening";
  if (channel.call?.duplex) {
    const open = floor === "talking";
    return h("button.talk", { type: "button", class: floor, "aria-pressed": open, disabled: !channel.call.codec, onclick: () => latch(channel), ...props },
      icon("microphone"), h("span", null, open ? "Microphone on" : "Microphone off"));
  }
  const down = held?.channel.key === channel.key;
  const state = down && floor === "listening" ? "requesting" : floor;
  const label = { listening: "Hold to talk", requesting: "Wait…", queued: "In the queue", talking: "Talking" }[state];
  return h("button.talk", {
    type: "button", class: state, "aria-pressed": down, "aria-label": `${label}: ${channel.name}`,
    disabled: !canTalk(channel) || store.link !== "up",
    onpointerdown(/** @type {PointerEvent} */ e) {
      if (e.button !== 0) return;
      /** @type {Element} */ (e.currentTarget).setPointerCapture(e.pointerId);
      press(channel);
    },
    onpointerup: release, onpointercancel: release,
    oncontextmenu: (/** @type {Event} */ e) => e.preventDefault(), // a long touch
    ...props,
  }, icon("microphone"), h("span", null, label));
}

/** A level meter: of a call by its number, or of the microphone. @param {number | "microphone"} source */
export function meter(source) {
  return h("span.meter", { "data-meter": source, "aria-hidden": true });
}

/** @type {Map<number | string, number>} */
const fading = new Map();

/** Moves meters without a redraw, fifty times a second. @param {number | "microphone"} source @param {number} level */
function showLevel(source, level) {
  for (const m of document.querySelectorAll(`[data-meter="${source}"]`)) {
    /** @type {HTMLElement} */ (m).style.setProperty("--level", level.toFixed(2));
  }
  clearTimeout(fading.get(source));
  if (level > 0) fading.set(source, setTimeout(() => showLevel(source, 0), 150));
  else fading.delete(source);
}

onCapture((samples) => {
  const talking = store.radio.calls.filter((c) => c.floor === "talking" && (c.duplex || held?.granted));
  if (talking.length === 0 && !held?.granted) return;
  speak(samples);
  showLevel("microphone", loudness(samples));
  for (const c of talking) keep(c.call, store.radio.user, samples);
});

on("frame", ({ call, samples, talkers }) => {
  if (!muted.has(channelOf(call)?.key ?? "")) play(call, samples);
  showLevel(call, loudness(samples));
  keep(call, talkers, samples);
});
on("floor-queued", () => tone("queued"));
on("floor-revoked", ({ text }) => {
  letGo();
  tone("revoke");
  toast(text, true);
});
on("call-ended", ({ call }) => {
  if (held?.granted && channels().every((c) => c.key !== held?.channel.key || (c.call?.call ?? call) === call)) letGo();
});
on("call-started", ({ call, info }) => {
  if (info.duplex && !info.incoming) void act("press", { call });
});
on("unlinked", () => letGo());

// A key that goes up in another window would never be seen.
addEventListener("blur", () => letGo());
document.addEventListener("visibilitychange", () => document.hidden && letGo());

/** Tells whether a key is the console's, and not that of a field or a dialog. @param {KeyboardEvent} e */
function isFree(e) {
  const typing = e.target instanceof Element && e.target.closest("input, select, textarea, summary, dialog");
  return Boolean(store.session?.user) && !typing && !e.ctrlKey && !e.metaKey && !e.altKey;
}

/** Away from the tiles, the space bar works a button that has the focus. @param {KeyboardEvent} e */
function isTalkKey(e) {
  const target = /** @type {Element} */ (e.target);
  if (target.matches(".talk")) return e.key === " " || e.key === "Enter";
  return e.key === " " && (!target.matches("button") || document.querySelector(".dispatch") !== null);
}

addEventListener("keydown", (e) => {
  if (!isFree(e)) return;
  const [numbered, channel] = [/^[1-9]$/.test(e.key) && channels()[Number(e.key) - 1], selected()];
  if (numbered && !held) select(numbered.key);
  if (!isTalkKey(e) || !channel) return;
  e.preventDefault();
  if (e.repeat) return;
  if (channel.call?.duplex) latch(channel);
  else press(channel);
});
addEventListener("keyup", (e) => {
  if (e.key === " " || e.key === "Enter") release();
  if (isFree(e) && isTalkKey(e)) e.preventDefault();
});
