// Calls in progress, those of the past, one call with its messages, and the audit log.

/** @import {Page} from "../main.js" */
/** @import {CallRecord} from "../types.js" */
/** @import {Ladder} from "./ladder.js" */
/** @import {Column} from "./listing.js" */
import { h } from "../dom.js";
import { capital, count, dateAndClock, length, nameOf, names, short, shortIn, words } from "../format.js";
import { get, request } from "../http.js";
import { icon } from "../icons.js";
import { latestOnly } from "../latest.js";
import { reasonOf } from "../store.js";
import { badge, button, confirm, levelBadge } from "../widgets.js";
import { ladder } from "./ladder.js";
import { listing } from "./listing.js";
import { onChange } from "./live.js";

/** @param {string} id */
const pathOf = (id) => `api/calls/${encodeURIComponent(id)}`;

/** @param {CallRecord} c */
const titleOf = (c) => `${nameOf(c.caller)} → ${names(c.called) || "nobody"}`;

/** @param {CallRecord} c */
const lengthOf = (c) => (c.answered ? length((c.ended ? Date.parse(c.ended) : Date.now()) - Date.parse(c.answered)) : "–");

/** @param {CallRecord} c */
function outcomeOf(c) {
  if (!c.ended) return badge(c.answered ? "In progress" : "Ringing", "good");
  return c.answered ? capital(shortIn(c.outcome ?? "ended")) : h("span.trouble", null, capital(shortIn(c.outcome ?? "not answered")));
}

/** @param {CallRecord} c */
function deliveryOf({ bearer }) {
  if (!bearer) return h("span.faint", null, "Unicast");
  return h("span.two-lines", null, h("strong", null, `${count(bearer.listeners.length)} by multicast`), h("small", null, `Bearer ${bearer.id}`));
}

/** @param {CallRecord} c */
function bearerFacts({ bearer, participants }) {
  if (!bearer) return {};
  const there = new Set(bearer.listeners);
  const all = (/** @type {string[]} */ users) => names(users, users.length) || "Nobody";
  return {
    Bearer: `${bearer.id} at ${bearer.address}`,
    "By multicast": all([...there]), "By unicast": all(participants.filter((user) => !there.has(user))),
  };
}

/** @param {CallRecord} c */
function releaseButton(c) {
  const ask = () => confirm("Release this call?", `${titleOf(c)} ends at once, for everyone in it.`, "Release", () => request("DELETE", pathOf(c.id)));
  return button("Release…", ask, { class: "quiet-danger" });
}

/** @type {Column<CallRecord>} */
const callColumn = {
  title: "Call",
  cell: (c) => h("span.two-lines", null, h("strong", null, titleOf(c)),
    h("small", null, levelBadge(c.priority), c.ended && !c.answered && badge("Failed", "bad"), words(c.kind))),
};
const common = { key: (/** @type {CallRecord} */ c) => c.id, open: (/** @type {CallRecord} */ c) => (location.hash = `call/${encodeURIComponent(c.id)}`) };

export const callsPage = listing({
  ...common, title: "Live calls", icon: "pulse", path: "api/calls", events: ["call", "record"], nothing: "No call is in progress.",
  columns: [
    callColumn,
    { title: "Talking", class: "minor", cell: (c) => (c.talkers.length > 0 ? badge(names(c.talkers), "good") : h("span.faint", null, "Nobody")) },
    { title: "In it", class: "minor number", cell: (c) => count(c.participants.length) },
    { title: "Delivery", class: "minor", cell: deliveryOf },
    { title: "Length", class: "number", cell: lengthOf },
    { title: "", class: "number", cell: releaseButton },
  ],
});

export const recordsPage = listing({
  ...common, title: "Call records", icon: "clock", path: "api/records", events: ["record"], nothing: "No call has been made yet.",
  columns: [
    callColumn,
    { title: "Began", class: "time", cell: (c) => dateAndClock(c.began) },
    { title: "Length", class: "minor number", cell: lengthOf },
    { title: "Bursts", class: "minor number", cell: (c) => count(c.bursts) },
    { title: "Outcome", class: "minor", cell: outcomeOf },
  ],
});

/** @typedef {{number: number, time: string, kind: string, who?: string, whom?: string, detail?: string}} AuditRecord */

export const auditPage = listing({
  title: "Audit log", icon: "shield", path: "api/audit", events: ["user", "group", "alias", "record"], nothing: "Nothing has been recorded yet.",
  key: (/** @type {AuditRecord} */ r) => r.number,
  columns: [
    { title: "Event", cell: (r) => h("span.two-lines.wrapping", null, h("strong", null, words(r.kind), r.whom && `: ${short(r.whom)}`), h("small", null, shortIn(r.detail ?? ""))) },
    { title: "By", cell: (r) => short(r.who ?? "") },
    { title: "Time", class: "time", cell: (r) => dateAndClock(r.time) },
  ],
});

/** @type {{id: string, call?: CallRecord, messages?: Ladder, failure?: string} | null} */
let opened = null;

const loadCall = latestOnly(async () => {
  const own = opened;
  if (!own) return;
  own.call = await get(pathOf(own.id));
  own.messages = await get(`${pathOf(own.id)}/messages`);
}, (error) => opened && (opened.failure = reasonOf(error)));
onChange(["call", "record"], () => opened && !opened.call?.ended && loadCall());

/** @param {CallRecord} c */
function facts(c) {
  const all = {
    Kind: [words(c.kind), " ", levelBadge(c.priority)], Began: dateAndClock(c.began), Length: lengthOf(c),
    Participants: names(c.participants, 8) || "None", Outcome: outcomeOf(c), ...bearerFacts(c),
  };
  return h("dl.card.summary", null, Object.entries(all).map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value))));
}

/** @type {Page} */
export const callPage = {
  show(id) {
    opened = { id: decodeURIComponent(id) };
    loadCall();
  },
  hide: () => (opened = null),
  view() {
    const { call, messages, failure } = opened ?? {};
    return h("div.page", null,
      h("header.page-head", null,
        h("a.icon-button", { href: call && !call.ended ? "#calls" : "#records", "aria-label": "Back to the list" }, icon("back")),
        h("h1", null, call ? titleOf(call) : "Call"),
        call && h("div.tools", null, !call.ended && releaseButton(call),
          Boolean(messages?.messages.length) && h("a.button", { href: `${pathOf(call.id)}/pcap`, download: `${call.id}.pcap` }, icon("download"), "Download pcap"))),
      failure && h("p.failure", { role: "alert" }, failure),
      call && facts(call),
      messages && ladder(messages));
  },
};
