import { h } from "../dom.js";
import { clock, names } from "../format.js";
import { store } from "../store.js";
import { button, empty } from "../widgets.js";
import { openAliasForm, openCallForm } from "./actions.js";
import { canTalk, selected } from "./channels.js";
import { openPatchForm, patches } from "./patch.js";
import { plotCard } from "./plot.js";
import { replayCard } from "./replay.js";
import { meter, talkButton } from "./talk.js";
import { tiles } from "./tiles.js";
import { unitsCard } from "./units.js";

export function dispatchView() {
  const { aliases, available_aliases: available } = store.radio;
  return h("div.dispatch", null,
    h("header.page-head", null, h("h1", null, "Dispatch"), h("div.tools", null,
      available.length > 0 && button(names(aliases, 1) || "Aliases", openAliasForm, { icon: "tag", key: "aliases" }),
      store.radio.groups.length > 1 && button("Patch", openPatchForm, { icon: "patch" }),
      button("New call", () => openCallForm(), { icon: "phone", class: "primary" }))),
    h("div.board", null, patches(), tiles(), h("div.pair", null, plotCard(), replayCard())),
    h("div.side", null, unitsCard(), newsCard()));
}

function newsCard() {
  const rows = store.news.map((n) => h("li", { key: n.time, class: n.trouble && "trouble" }, h("time", null, clock(n.time)), h("span", null, n.text)));
  return h("section.card.news", { "aria-label": "Activity" },
    h("header", null, h("h2", null, "Activity")),
    rows.length === 0 ? empty("clock", "Nothing has happened yet.") : h("ol", { tabindex: 0 }, rows));
}

/** The talk key of the selected channel, which every view has. */
export function talkBar() {
  const channel = selected();
  if (!channel) return null;
  return h("div.talk-bar", null,
    h("div.two-lines", null, h("small", null, canTalk(channel) ? "Talk to" : "Selected"), h("strong", null, channel.name)),
    talkButton(channel, { id: "talk" }),
    h("div.own-level", null, meter("microphone"), h("small", null, "or hold ", h("kbd", null, "Space"))));
}
