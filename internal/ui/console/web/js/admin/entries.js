// The lists of users, groups and aliases.

/** @import {Entry} from "../types.js" */
/** @import {Kind} from "./editor.js" */
import { h } from "../dom.js";
import { count, displayNames, names, short, words } from "../format.js";
import { avatar, badge, button } from "../widgets.js";
import { openEditor, singular } from "./editor.js";
import { listing } from "./listing.js";
import { chooseImport, openExport } from "./transfer.js";

/** @param {Entry} e */
function title(e) {
  return h("span.two-lines", null, h("strong", null, e.name || short(e.id)), e.name && h("small", null, short(e.id)));
}

/** @param {Entry} u */
function userCell(u) {
  displayNames.set(u.id, u.name ?? "");
  return [avatar(u.id), title(u)];
}

/** @param {string[]} [ids] */
const some = (ids) => (ids?.length ? names(ids) : h("span.faint", null, "None"));

/** @param {Kind} kind */
function common(kind) {
  return {
    title: words(kind),
    path: `api/${kind}`,
    key: (/** @type {Entry} */ e) => e.id,
    open: (/** @type {Entry} */ e) => openEditor(kind, e.id),
    tools: () => [
      button("Import", () => chooseImport(kind), { icon: "upload" }),
      button("Export", () => openExport(kind), { icon: "download" }),
      button(`Add ${singular[kind]}`, () => openEditor(kind), { icon: "plus", class: "primary" }),
    ],
  };
}

export const usersPage = listing({
  ...common("users"), icon: "user", events: ["user", "group", "unit"], nothing: "There are no users.",
  columns: [
    { title: "User", cell: userCell },
    { title: "Groups", class: "minor", cell: (u) => some(u.groups) },
    { title: "Priority", class: "minor number", cell: (u) => u.priority },
    { title: "State", cell: (u) => [u.disabled ? badge("Disabled", "bad") : u.online ? badge("On the air", "good") : badge("Off the air"), u.admin && badge("Admin", "info")] },
  ],
});

export const groupsPage = listing({
  ...common("groups"), icon: "group", events: ["group", "unit"], nothing: "There are no groups.",
  columns: [
    { title: "Group", cell: title },
    { title: "Type", cell: (g) => [badge(words(g.type), "info"), g.broadcast && badge("Broadcast"),
      g.preconfigured_only && badge("For patches"), g.protect_media === false && badge("Not encrypted", "warn"), g.disabled && badge("Disabled", "bad")] },
    { title: "Members", class: "number", cell: (g) => count(g.member_count) },
    { title: "Listening", class: "minor number", cell: (g) => count(g.affiliated) },
  ],
});

export const aliasesPage = listing({
  ...common("aliases"), icon: "tag", events: ["alias", "unit"], nothing: "There are no aliases. An alias names a post, and stands for whoever holds it.",
  columns: [
    { title: "Alias", cell: title },
    { title: "Held by", cell: (a) => some(a.holders) },
    { title: "May be taken by", class: "minor", cell: (a) => some(a.users) },
  ],
});
