// A ladder diagram: a lane for each party, and an arrow for each message.

import { h } from "../dom.js";
import { nameOf } from "../format.js";
import { openDialog } from "../store.js";
import { empty, sheet } from "../widgets.js";

/**
 * @typedef {{time: string, from: string, to: string, protocol: string, summary: string, text: string}} Rung
 * @typedef {{lanes: string[], messages: Rung[], complete: boolean}} Ladder
 */

/** A call that lasts a shift has more than a page can draw. */
const SHOWN = 1000;

/** @param {string} lane */
const title = (lane) => (lane === "server" ? "Server" : nameOf(lane));

/** @param {Ladder} diagram */
export function ladder({ lanes, messages, complete }) {
  if (messages.length === 0) return h("section.card", null, empty("pulse", "The server no longer has the messages of this call."));
  const began = Date.parse(messages[0].time);
  /** @param {Rung} m */
  const rung = (m) => {
    const [from, to] = [lanes.indexOf(m.from), lanes.indexOf(m.to)];
    const route = `${title(m.from)} → ${title(m.to)}`;
    const onclick = () => openDialog(() => sheet(route, h("pre.body", { tabindex: 0 }, m.text)));
    return h("li", null,
      h("time", null, `${((Date.parse(m.time) - began) / 1000).toFixed(3)} s`),
      h("button.arrow", {
        type: "button", onclick, title: m.summary, "aria-label": `${route}: ${m.summary}`,
        class: [m.protocol === "sip" ? "sip" : "media", to < from && "leftward", /^[4-6]\d\d /.test(m.summary) && "trouble"],
        style: { "--first": String(Math.min(from, to)), "--span": String(Math.max(1, Math.abs(to - from))) },
      }, h("span", null, m.summary)));
  };
  return h("section.card.ladder", { style: { "--lanes": String(lanes.length) }, "aria-label": "Messages" },
    h("header", null, h("h2", null, "Messages"), h("small", null, "SIP is solid, floor control dashed. Choose one to read it; secrets are removed.")),
    (!complete || messages.length > SHOWN) && h("p.note", null, complete ? `These are the last ${SHOWN}. The pcap has all.` : "The earliest messages are no longer kept."),
    h("div.scroller", null,
      h("div.lanes", null, lanes.map((lane) => h("strong", { title: lane }, title(lane)))),
      h("ol", null, messages.slice(-SHOWN).map(rung))));
}
