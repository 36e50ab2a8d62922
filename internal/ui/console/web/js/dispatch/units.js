// Who is on the air. An administrator sees every unit, and others those of their groups.

/** @import {Unit} from "../types.js" */
import { liveCalls, onChange } from "../admin/live.js";
import { h } from "../dom.js";
import { count, displayNames, nameOf, names, short } from "../format.js";
import { get } from "../http.js";
import { command, on } from "../link.js";
import { latestOnly } from "../latest.js";
import { redraw, store } from "../store.js";
import { avatar, badge, empty, searchBox } from "../widgets.js";
import { openUnitMenu } from "./actions.js";
import { alarms } from "./alarms.js";

const SHOWN = 100;

let query = "";
/** @type {{items: Unit[], total: number}} */
let registered = { items: [], total: 0 };
/** @type {Map<string, {members: string[], affiliated: string[]}>} by group */
const rosters = new Map();

const load = latestOnly(async () => {
  if (!store.admin) return;
  registered = await get("api/units", { q: query, limit: SHOWN });
  for (const unit of registered.items) displayNames.set(unit.user, unit.name ?? "");
});
onChange(["unit", "user"], load);

async function watchGroups() {
  if (store.admin) return;
  for (const { id, members, callable } of await command("groups")) {
    if (!callable) continue;
    rosters.set(id, { members, affiliated: [] });
    command("watch", { group: id }).catch(() => {}); // a group need not tell its members who is in it
  }
}
on("linked", () => void watchGroups().catch(() => {})); // it is done again with the next link
on("group-status", ({ group, affiliated }) => rosters.set(group, { members: rosters.get(group)?.members ?? [], affiliated }));

/** Returns the units that match the search, one for each user. @returns {Unit[]} */
export function units() {
  /** @type {Map<string, Unit & {groups: string[]}>} */
  const byUser = new Map();
  for (const unit of registered.items) {
    byUser.set(unit.user, { ...unit, groups: [...new Set([...(byUser.get(unit.user)?.groups ?? []), ...(unit.groups ?? [])])] });
  }
  for (const [group, { members, affiliated }] of rosters) {
    for (const user of members) {
      if (byUser.size < SHOWN && !byUser.has(user) && short(user).toLowerCase().includes(query.toLowerCase())) byUser.set(user, { user, groups: [] });
    }
    for (const user of affiliated) byUser.get(user)?.groups.push(group);
  }
  return [...byUser.values()].filter((u) => u.user !== store.radio.user);
}

/** @param {string} user */
export function stateOf(user) {
  if (alarms().some((a) => a.user === user)) return "emergency";
  if ([...store.radio.calls, ...liveCalls()].some((c) => c.talkers.includes(user))) return "talking";
  if (liveCalls().some((c) => c.queue.includes(user))) return "queued";
  return "";
}

export function unitsCard() {
  const shown = units();
  const search = (/** @type {string} */ text) => {
    query = text;
    load();
    redraw();
  };
  return h("section.card.units", { "aria-label": "Units" },
    h("header", null, h("h2", null, "Units"), h("small", null, registered.total > SHOWN ? `${SHOWN} of ${count(registered.total)}` : count(shown.length))),
    searchBox("Find a unit", query, search),
    shown.length === 0 ? empty("user", query ? "No unit matches." : "Nobody else is on the air.") : h("ul.rows", null, shown.map(row)));
}

/** @param {Unit} unit */
function row({ user, groups = [], aliases = [] }) {
  const marks = { emergency: badge("Emergency", "bad"), talking: badge("Talking", "good"), queued: badge("Queued", "warn"), "": null };
  const present = store.admin || groups.length > 0;
  return h("li.whole", { key: user },
    h("button.unit", { type: "button", onclick: () => openUnitMenu(user) },
      h("span.presence", { class: present && "on" }, avatar(user)),
      h("span.two-lines", null, h("strong", null, nameOf(user)), h("small", null, names([...aliases, ...groups]) || (store.admin ? "In no group" : "Not listening"))),
      marks[stateOf(user)]));
}
