/** @import {Channel} from "./channels.js" */
import { liveCalls } from "../admin/live.js";
import { tone } from "../audio/sound.js";
import { h } from "../dom.js";
import { nameOf, names, plural } from "../format.js";
import { icon } from "../icons.js";
import { act, command } from "../link.js";
import { complain, redraw, store } from "../store.js";
import { avatar, badge, button, empty, iconButton, levelBadge } from "../widgets.js";
import { openChannelMenu } from "./actions.js";
import { channels, muted, select, selected } from "./channels.js";
import { isPatched } from "./patch.js";
import { meter, talkButton } from "./talk.js";

export function tiles() {
  const all = channels();
  if (all.length === 0) return h("section.card.tiles-none", null, empty("group", "You are a member of no group. You can still make and take private calls."));
  return h("section.tiles", { "aria-label": "Groups and calls" }, all.map(tile));
}

/** @param {Channel} channel @param {number} index */
function tile(channel, index) {
  const { key, name, group, call, level } = channel;
  const choose = () => select(key);
  const state = call?.floor === "talking" ? "sending" : call?.talkers.length ? "receiving" : group && !group.affiliated && "off";
  const mounted = (/** @type {Element} */ element) => call && !group && !call.incoming && element.scrollIntoView({ block: "nearest" });
  const look = [level, state, selected()?.key === key && "selected"];
  return h("article.tile", { key, class: look, "aria-label": name, onpointerdown: choose, onfocusin: choose, mounted },
    h("header", null,
      index < 9 && h("kbd", { title: `Press ${index + 1} to select` }, index + 1),
      h("h2", { title: name }, name),
      group && h("button.switch", {
        type: "button", role: "switch", "aria-checked": group.affiliated, "aria-label": `Listen to ${name}`, title: "Listen",
        onclick: () => act(group.affiliated ? "deaffiliate" : "tune", { groups: [group.id] }),
      })),
    h("p.facts", null, h("span", null, channel.kind, group && ` · ${plural(group.members, "member")}`), protection(channel),
      group && isPatched(group.id) && badge("Patched", "info"), levelBadge(level)),
    floor(channel),
    h("footer", null, controls(channel)));
}

/** @param {Channel} channel */
function protection({ group, call }) {
  const encrypted = call?.codec ? call.encrypted : group?.encrypted;
  if (encrypted === false) return badge("Not encrypted", "warn");
  if (call?.gateway) return h("span", { title: "Encrypted only as far as a radio gateway" }, badge("Gateway", "warn"));
  return encrypted && h("span.secure", { title: "Encrypted end to end", role: "img", "aria-label": "Encrypted end to end" }, icon("lock"));
}

/** @param {Channel} channel */
function floor(channel) {
  const { call } = channel;
  const sending = call?.floor === "talking";
  const talkers = [...(sending ? [store.radio.user] : []), ...(call?.talkers ?? [])];
  /** @param {string} id */
  const name = (id) => {
    const alias = call?.talker_aliases[id];
    return sending && id === store.radio.user ? "You" : nameOf(id) + (alias ? ` as ${nameOf(alias)}` : "");
  };
  return h("div.floor", null,
    call && talkers.length > 0
      ? h("div.talker", null, avatar(talkers[0]), h("div.two-lines", null, h("strong", null, names(talkers, 2, name)), meter(sending ? "microphone" : call.call)))
      : h("div.quiet", null, quiet(channel)),
    h("p.queue", null, queue(channel)));
}

/** @param {Channel} channel */
function quiet({ group, call }) {
  if (!call) return group?.affiliated ? "Idle" : "Not listening";
  if (call.ringing) return "Ringing…";
  if (!call.codec) return "Calling…";
  if (call.on_hold) return "On hold";
  return call.duplex ? "Connected" : "The floor is free";
}

/** A radio is told only its own place. An administrator sees the whole queue. @param {Channel} channel */
function queue({ group, call }) {
  const waiting = (group && liveCalls().find((c) => c.called.includes(group.id))?.queue) ?? [];
  if (waiting.length > 0) return [badge("Queue", "warn"), h("span", null, names(waiting))];
  return call?.floor === "queued" && [badge("Queue", "warn"), h("span", null, call.place ? `You, at place ${call.place}` : "You")];
}

/** @param {Channel} channel */
function controls(channel) {
  const { key, name, group, call } = channel;
  const hangUp = () => act("hangup", { call: call?.call });
  const more = iconButton("more", `More for ${name}`, () => openChannelMenu(key));
  if (call?.ringing) {
    return [button("Answer", () => answer(channel), { icon: "phone", class: "good wide" }), button("Decline", hangUp, { class: "wide" }), more];
  }
  const toggle = () => {
    if (!muted.delete(key)) muted.add(key);
    redraw();
  };
  return [
    talkButton(channel),
    iconButton(muted.has(key) ? "quiet" : "loud", `Mute ${name}`, toggle, { "aria-pressed": muted.has(key) }),
    more,
    !group && iconButton("close", `Hang up on ${name}`, hangUp, { class: "danger", title: "Hang up" }),
  ];
}

/** @param {Channel} channel */
export async function answer({ key, address, call }) {
  select(key);
  await command("answer", { call: call?.call }).then(() => call?.duplex && command("press", address)).catch(complain);
}

setInterval(() => store.link === "up" && store.radio.calls.some((c) => c.ringing) && tone("ring"), 2000);
