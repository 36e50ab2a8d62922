// A channel is what has a tile: a group, with its call if it has one, or another call.

/** @import {Call, Group, Level} from "../types.js" */
import { nameOf, words } from "../format.js";
import { on } from "../link.js";
import { redraw, store } from "../store.js";

/**
 * @typedef {object} Channel
 * @property {string} key
 * @property {string} name
 * @property {string} kind
 * @property {Level} level
 * @property {{target: string} | {call: number}} address how commands name it
 * @property {Group} [group]
 * @property {Call} [call]
 */

/** @type {Set<string>} the keys of the channels that are not played */
export const muted = new Set();
let selectedKey = "";

/** @returns {Channel[]} */
export function channels() {
  const { groups, calls } = store.radio;
  const others = calls.filter((c) => !groups.some((g) => g.call === c.call));
  return [...groups.map((g) => ofGroup(g, calls.find((c) => c.call === g.call))), ...others.map(ofCall)];
}

/** @param {Group} group @param {Call} [call] @returns {Channel} */
function ofGroup(group, call) {
  const level = group.level === "normal" ? (call?.level ?? "normal") : group.level;
  return { key: group.id, name: nameOf(group.id), kind: words(group.kind), level, address: { target: group.id }, group, call };
}

/** @param {Call} call @returns {Channel} */
function ofCall(call) {
  const other = call.incoming ? call.caller : call.callee;
  const name = call.kind === "adhoc" ? "Ad hoc group" : call.group || other ? nameOf(call.group || other) : "First to answer";
  const kind = call.duplex ? "Full duplex" : words(call.kind);
  return { key: String(call.call), name, kind, level: call.level, address: { call: call.call }, call };
}

/** @param {number} number */
export function channelOf(number) {
  return channels().find((c) => c.call?.call === number);
}

/** Returns the channel that the space bar talks on. @returns {Channel | undefined} */
export function selected() {
  const all = channels();
  return all.find((c) => c.key === selectedKey) ?? all[0];
}

/** @param {string} key */
export function select(key) {
  selectedKey = key;
  redraw();
}

/** @param {Channel} channel */
export function canTalk({ call }) {
  return !call || !(call.ringing || call.on_hold || call.kind === "ambient-listening" || (call.broadcast && call.incoming));
}

// Whoever makes a private call means to talk in it.
on("call-started", ({ call, info }) => {
  if (!info.incoming && !store.radio.groups.some((g) => g.id === info.group)) select(String(call));
});
