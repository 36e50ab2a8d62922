// Emergencies. One that has not been acknowledged flashes and sounds, in every view.

/** @import {Alert, Level} from "../types.js" */
/** @import {Channel} from "./channels.js" */
import { tone } from "../audio/sound.js";
import { h } from "../dom.js";
import { clock, nameOf, words } from "../format.js";
import { icon } from "../icons.js";
import { command, on } from "../link.js";
import { redraw, store } from "../store.js";
import { button, confirm } from "../widgets.js";
import { channels, muted, select } from "./channels.js";

/** @typedef {{key: string, level: Level, user: string, channel?: Channel, alert?: Alert, declared: boolean}} Alarm */

/** @type {Map<string, {since: number, acknowledged: boolean}>} */
const seen = new Map();

/** An alert and the emergency that the same user has declared are one alarm. @returns {Alarm[]} */
export function alarms() {
  const all = channels();
  /** @type {Map<string, Alarm>} */
  const found = new Map();
  for (const channel of all.filter((c) => c.level !== "normal")) {
    const user = channel.group?.raised_by || channel.call?.caller || "";
    const key = `${channel.level} ${channel.group?.id ?? ""} ${user}`;
    found.set(key, { key, level: channel.level, user, channel, declared: true });
  }
  for (const alert of store.radio.alerts) {
    const key = `emergency ${alert.group} ${alert.user}`;
    const channel = all.find((c) => c.key === alert.group);
    found.set(key, { key, level: "emergency", user: alert.user, channel, declared: false, ...found.get(key), alert });
  }
  return [...found.values()];
}

/** @param {Alarm} alarm */
const isFresh = (alarm) => seen.get(alarm.key)?.acknowledged === false;

export const sounding = () => alarms().some(isFresh);

on("state", () => {
  const now = alarms();
  for (const key of seen.keys()) if (!now.some((a) => a.key === key)) seen.delete(key);
  for (const alarm of now.filter((a) => !seen.has(a.key))) {
    seen.set(alarm.key, { since: Date.now(), acknowledged: alarm.user === store.radio.user });
    muted.delete(alarm.channel?.key ?? "");
    if (isFresh(alarm)) tone("alarm");
  }
});

// The alarm waits for the speech of the emergency, which it must not drown.
setInterval(() => alarms().some((a) => isFresh(a) && !a.channel?.call?.talkers.length) && tone("alarm"), 2500);

/** @param {Alarm} alarm */
function acknowledge(alarm) {
  seen.set(alarm.key, { since: seen.get(alarm.key)?.since ?? Date.now(), acknowledged: true });
  if (alarm.channel) select(alarm.channel.key);
  redraw();
}

/** @param {Alarm} alarm */
async function cancel({ channel, alert, declared, level }) {
  if (declared && channel?.group && level === "emergency") {
    await command("cancel-emergency", { group: channel.group.id });
  } else if (declared && channel) {
    const { call } = channel.call ?? (await command("call", channel.address));
    await command("downgrade", { call, with_alert: Boolean(alert && !alert.group) });
  }
  if (alert && (alert.group || !declared) && !(declared && alert.user === store.radio.user)) {
    await command("cancel-alert", { group: alert.group, user: alert.user });
  }
}

export function alarmBanners() {
  return h("div.alarms", { role: "alert" }, alarms().map(banner));
}

/** @param {Alarm} alarm */
function banner(alarm) {
  const { key, level, user, channel, alert, declared } = alarm;
  const what = declared ? words(level) : "Emergency alert";
  const place = alert?.position;
  const details = [
    channel?.group ? `in ${channel.name}` : alert?.group ? `in ${nameOf(alert.group)}` : "in a private call",
    `since ${clock(alert?.time ?? seen.get(key)?.since ?? Date.now())}`,
    place && `at ${place.latitude.toFixed(5)}, ${place.longitude.toFixed(5)}`,
  ];
  const ask = () => confirm(`Cancel the ${what.toLowerCase()}?`, "It ends on every radio, not only on this console.", `Cancel ${what.toLowerCase()}`, () => cancel(alarm));
  return h("div.alarm", { key, class: [level, isFresh(alarm) && "fresh"] },
    icon("warning"),
    h("p", null, h("strong", null, user ? `${what}: ${nameOf(user)}` : what), h("span", null, details.filter(Boolean).join(" · "))),
    h("div.buttons", null, isFresh(alarm) && button("Acknowledge", () => acknowledge(alarm), { class: "solid" }), button("Cancel…", ask)));
}
